import { setTimeout as sleep } from 'node:timers/promises';
import { RegistryError } from './registry-error.ts';
import type { Store } from './store/store.ts';
import { isBusy } from './store/write-queue.ts';

const DEVICES_PER_STEP = 500;
/** Long enough for a lookup that waits to provision a device to get its turn. */
const PAUSE_MS = 5;

/**
 * Removes a tenant's devices in short transactions, since one long one would keep other tenants from provisioning
 * theirs. `before` is part of the first transaction, and `after` of the last.
 */
export async function removeDevices(
  store: Store,
  tenantId: string,
  { before, after }: { before?(): void; after?(): void } = {},
): Promise<void> {
  function step(isFirst: boolean): boolean {
    if (isFirst) before?.();
    const isDone = store.devices.removeSome(tenantId, DEVICES_PER_STEP);
    if (isDone) after?.();
    return isDone;
  }
  if (await store.writeInTurn(() => step(true))) return;
  try {
    do await sleep(PAUSE_MS);
    while (!(await store.writeInTurn(() => step(false))));
  } catch (error) {
    if (!isBusy(error)) throw error;
    throw new RegistryError(503, 'Only some devices were removed, as another process is writing: try again later');
  }
}

/** The tenant goes last, so that a removal that was interrupted can be repeated. `check` may throw to prevent it. */
export function removeTenant(store: Store, id: string, check: () => void): Promise<void> {
  return removeDevices(store, id, { before: check, after: () => store.tenants.remove(id) });
}
