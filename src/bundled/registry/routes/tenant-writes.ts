// What a tenant's token may not write, although the path is within its reach.
import { NOT_FOR_DEVICES } from '../../../hono/messages.ts';
import { valueAt } from '../fields.ts';
import { noSuchDevice, quoted, RegistryError } from '../registry-error.ts';
import type { Store } from '../store/store.ts';

/** Applications take some properties for the adapter's word, such as `tenant_id`. The operator's may be sent back. */
export function requireHarmlessDefaults(given: unknown, stored: unknown): void {
  for (const [name, value] of Object.entries(valueAt(given, ['defaults']) ?? {})) {
    if (!NOT_FOR_DEVICES.test(name) || value === valueAt(stored, ['defaults', name])) continue;
    throw new RegistryError(403, `Only the operator may set the default ${quoted(name)}`);
  }
}

/** Credentials without a device would escape the tenant's `max-devices`. */
export async function requireOwner(store: Store, tenantId: string, deviceId: string): Promise<void> {
  if (!(await store.devices.get(tenantId, deviceId))) throw noSuchDevice(tenantId, deviceId);
}
