// What users do with stored commands, whether through the HTTP API, the console or the command line.
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../../util/clock.ts';
import { noSuchCommand, noSuchDevice, noSuchTenant } from '../registry-error.ts';
import { isUnavailable } from '../store/database.ts';
import type { Store } from '../store/store.ts';
import { type CommandRequest, commandOf } from './request.ts';
import { cancel } from './results.ts';
import { noOutlets } from './review.ts';
import { submit } from './submit.ts';
import { editCommands } from './tenant-commands.ts';
import { type CommandPage, type CommandView, isFinished, listCommands, type Page, viewCommand } from './views.ts';

/** Tells the thread of this process that has the adapters' links. Those of other registries poll. */
export const NEWS_CHANNEL = 'mooring-stored-commands';
const POLL_MS = { first: 5, longest: 250 };

/** Resolves to the command's id once it is on disk. */
export async function sendCommand(
  store: Store,
  tenant: string,
  request: CommandRequest,
  key?: string,
): Promise<string> {
  const command = commandOf(request, key);
  const id = await editCommands(store, tenant, async (commands) => {
    const [result] = await submit(commands, [command], noOutlets(store));
    if (typeof result !== 'string') throw result;
    return result;
  });
  announce();
  return id;
}

export async function cancelCommand(store: Store, tenant: string, id: string): Promise<void> {
  await editCommands(store, tenant, (commands) => cancel(commands, id, noOutlets(store)));
  announce();
}

export async function showCommand(store: Store, tenant: string, id: string, device?: string): Promise<CommandView> {
  const view = await store.read(() => viewCommand(store, tenant, id, device));
  if (view) return view;
  throw noSuchCommand(tenant, id);
}

export function showCommands(
  store: Store,
  tenant: string,
  device: string | undefined,
  page: Page,
): Promise<CommandPage> {
  return store.read(async () => {
    if (!(await store.tenants.get(tenant))) throw noSuchTenant(tenant);
    const found = await listCommands(store, tenant, device, page);
    if (device === undefined || found.total > 0 || (await store.devices.get(tenant, device))) return found;
    throw noSuchDevice(tenant, device);
  });
}

/** Resolves when every device has reached its last state, the time is up, or nobody wants to know any more. */
export async function awaitCommand(
  store: Store,
  tenant: string,
  id: string,
  waitMs: number,
  isAbandoned = (): boolean => false,
): Promise<void> {
  const began = monotonicNow();
  const sitOut = (error: unknown): Promise<false> | false => !isUnavailable(error) && Promise.reject(error);
  for (let waited = 0; waited < waitMs && !isAbandoned(); waited = monotonicNow() - began) {
    if (await isFinished(store, tenant, id).catch(sitOut)) return;
    await sleep(Math.min(waitMs - waited, POLL_MS.longest, POLL_MS.first + waited / 10));
  }
}

function announce(): void {
  const channel = new BroadcastChannel(NEWS_CHANNEL);
  channel.postMessage(undefined);
  channel.close();
}
