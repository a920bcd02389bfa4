import { failure } from '../../hono/failure.ts';
import { parseObject } from '../../hono/json.ts';
import type { RegistryChange } from '../../mailboxes/registry.ts';

const TENANT_DELETED = failure('tenant-unknown', 'the tenant was deleted');
const TENANT_DISABLED = failure('tenant-disabled', 'the tenant was disabled');
const DEVICES_DELETED = failure('device-unknown', "the tenant's devices were deleted");
const DEVICE_DELETED = failure('device-unknown', 'the device was deleted');
const DEVICE_DISABLED = failure('device-unknown', 'the device was disabled');

interface GrowingChange extends RegistryChange {
  readonly deviceIds: string[] | undefined;
}

/** Neighbours that differ only in their device become one change, so that an edit in bulk crosses threads cheaply. */
export function parseNotifications(texts: readonly string[], onIgnored: () => void): RegistryChange[] {
  const changes: GrowingChange[] = [];
  for (const text of texts) {
    const change = parseNotification(text);
    const last = changes.at(-1);
    if (change === undefined) onIgnored();
    else if (change.deviceIds && last?.deviceIds && isAlike(change, last)) last.deviceIds.push(...change.deviceIds);
    else changes.push(change);
  }
  return changes;
}

function isAlike(one: RegistryChange, other: RegistryChange): boolean {
  return one.subject === other.subject && one.tenantId === other.tenantId && one.close === other.close;
}

/** Undefined for junk, and for kinds of notification that do not concern an adapter. */
function parseNotification(text: string): GrowingChange | undefined {
  const { type, change, enabled, 'tenant-id': tenantId, 'device-id': deviceId } = parseObject(text) ?? {};
  if (typeof tenantId !== 'string') return undefined;
  const deleted = change === 'DELETE';
  const disabled = change === 'UPDATE' && enabled === false;
  if (type === 'tenant-change-v1') {
    const close = deleted ? TENANT_DELETED : disabled ? TENANT_DISABLED : undefined;
    return { subject: 'tenant', tenantId, deviceIds: undefined, close };
  }
  if (type === 'all-devices-of-tenant-deleted-v1') {
    return { subject: 'devices', tenantId, deviceIds: undefined, close: DEVICES_DELETED };
  }
  if (typeof deviceId !== 'string') return undefined;
  const deviceIds = [deviceId];
  if (type === 'credentials-change-v1') return { subject: 'credentials', tenantId, deviceIds, close: undefined };
  if (type !== 'device-change-v1') return undefined;
  const close = deleted ? DEVICE_DELETED : disabled ? DEVICE_DISABLED : undefined;
  return { subject: 'device', tenantId, deviceIds, close };
}
