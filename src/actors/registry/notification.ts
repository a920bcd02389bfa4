import { failure } from '../../hono/failure.ts';
import { parseObject } from '../../hono/json.ts';
import type { RegistryChange } from '../../mailboxes/registry.ts';

/** Undefined for junk, and for kinds of notification that do not concern an adapter. */
export function parseNotification(text: string): RegistryChange | undefined {
  const { type, change, enabled, 'tenant-id': tenantId, 'device-id': deviceId } = parseObject(text) ?? {};
  if (typeof tenantId !== 'string') return undefined;
  const deleted = change === 'DELETE';
  const disabled = change === 'UPDATE' && enabled === false;
  if (type === 'tenant-change-v1') {
    const wholeTenant = { subject: 'tenant', tenantId, deviceId: undefined } as const;
    if (deleted) return { ...wholeTenant, close: failure('tenant-unknown', 'the tenant was deleted') };
    return { ...wholeTenant, close: disabled ? failure('tenant-disabled', 'the tenant was disabled') : undefined };
  }
  if (type === 'all-devices-of-tenant-deleted-v1') {
    const close = failure('device-unknown', "the tenant's devices were deleted");
    return { subject: 'devices', tenantId, deviceId: undefined, close };
  }
  if (typeof deviceId !== 'string') return undefined;
  if (type === 'credentials-change-v1') return { subject: 'credentials', tenantId, deviceId, close: undefined };
  if (type !== 'device-change-v1') return undefined;
  const gone =
    deleted || disabled ? failure('device-unknown', `the device was ${deleted ? 'deleted' : 'disabled'}`) : undefined;
  return { subject: 'device', tenantId, deviceId, close: gone };
}
