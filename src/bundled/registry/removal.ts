import { setTimeout as sleep } from 'node:timers/promises';
import { removeCommandsOf } from './commands/removal.ts';
import { RegistryError } from './registry-error.ts';
import { isUnavailable } from './store/database.ts';
import type { Store } from './store/store.ts';

const DEVICES_PER_STEP = 500;
/** Long enough for a lookup that waits to provision a device to get its turn. */
const PAUSE_MS = 5;

/** Within a write. */
export async function removeDevice(store: Store, tenantId: string, id: string): Promise<void> {
  await store.devices.remove(tenantId, id);
  await removeCommandsOf(store, tenantId, id, id);
}

/**
 * Removes a tenant's devices in short transactions, since one long one would keep other tenants from provisioning
 * theirs. `before` is part of the first transaction, and `after` of the last.
 */
export async function removeDevices(
  store: Store,
  tenantId: string,
  { before, after }: { before?(): Promise<unknown>; after?(): Promise<void> } = {},
): Promise<void> {
  function step(from: string): Promise<string | undefined> {
    const remove = async (): Promise<string | undefined> => {
      if (from === '') await before?.();
      const last = await store.devices.removeSome(tenantId, from, DEVICES_PER_STEP);
      await removeCommandsOf(store, tenantId, last === undefined ? '' : from, last);
      if (last === undefined) await after?.();
      return last;
    };
    return store.write(remove, after ? {} : { tenant: tenantId });
  }
  let last = await step('');
  try {
    while (last !== undefined) {
      await sleep(PAUSE_MS);
      last = await step(last);
    }
  } catch (error) {
    if (!isUnavailable(error)) throw error;
    throw new RegistryError(503, 'Only some devices were removed, as the database is busy or away: try again later');
  }
}

/** The tenant goes last, so that a removal that was interrupted can be repeated. `check` may throw to prevent it. */
export function removeTenant(store: Store, id: string, check: () => Promise<unknown>): Promise<void> {
  return removeDevices(store, id, { before: check, after: () => store.tenants.remove(id) });
}
