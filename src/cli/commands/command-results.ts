// What became of a stored command, as lines and as an exit code.
import { awaitCommand, showCommand } from '../../bundled/registry/commands/stored-commands.ts';
import { type CommandView, type DeliveryView, isFinished } from '../../bundled/registry/commands/views.ts';
import type { CommandState } from '../../bundled/registry/store/schema.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { printable } from '../../util/printable.ts';
import { UserError } from '../../util/user-error.ts';
import { within } from '../../util/within.ts';
import { type Flags, type Invocation, UnfinishedError } from '../command.ts';
import { withProgressBar } from './registry-progress.ts';

const FIRST_ERROR_STATUS = 400;
const PROGRESS_MS = 200;
/** No device has this id, so a view of it has only the counts. */
const NO_DEVICE = '';

/** Waits, prints the command, and throws unless all of its devices have succeeded. */
export async function followCommand(
  store: Store,
  { tenant, id }: { tenant: string; id: string },
  waitMs: number,
  print: Invocation<Flags>['print'],
): Promise<void> {
  await withProgressBar(async (progress) => {
    const waited = awaitCommand(store, tenant, id, waitMs).then(() => true);
    while (progress && !(await within(PROGRESS_MS, waited))) {
      const view = await showCommand(store, tenant, id, NO_DEVICE).catch(() => undefined);
      if (view === undefined) continue;
      const [total, awaited] = [sum(Object.values(view.counts)), countOf(view, awaitedStates(view))];
      progress(`${total - awaited} of ${total} devices`, total - awaited, total);
    }
    await waited;
  });
  // In this order, since a command that has finished stays so.
  const hasFinished = await isFinished(store, tenant, id);
  const view = await showCommand(store, tenant, id);
  print(commandLines(view), view);

  const awaited = hasFinished ? 0 : countOf(view, awaitedStates(view));
  const failed =
    countOf(view, ['unconfirmed', 'expired', 'cancelled', 'failed']) +
    view.devices.filter(({ response }) => response && response.status >= FIRST_ERROR_STATUS).length;
  const total = view.devices.length;
  if (total === 0) throw new UserError('Its devices have been removed');
  const ofAll = (count: number): string => `${count} of ${total} ${total === 1 ? 'device' : 'devices'}`;
  const follow = `mooring commands show ${id}${tenant === DEFAULT_TENANT ? '' : ` --tenant ${tenant}`}`;
  const waiting = `The command still waits for ${ofAll(awaited)}. See: ${follow}`;
  if (failed > 0) throw new UserError(`${ofAll(failed)} did not succeed${awaited > 0 ? `. ${waiting}` : ''}`);
  if (awaited > 0) throw new UnfinishedError(waiting);
}

export async function warnIfNobodyDelivers(store: Store): Promise<void> {
  if ((await store.commandLinks.alive()).size > 0) return;
  const remedy = 'Start "mooring sandbox", or "mooring registry --commands" and an adapter';
  console.error(`Nothing is running that delivers the commands in ${store.session.database.name}. ${remedy}`);
}

export function isOpen(view: CommandView): boolean {
  return countOf(view, ['queued', 'sent']) > 0;
}

/** One line for each device, and then one for all, which stays in sight. */
export function commandLines(view: CommandView): string {
  return [...view.devices.map(deliveryLine), summaryLine(view)].join('\n');
}

export function summaryLine(view: CommandView): string {
  const time = (text: string): string => text.replace(/\.\d+/, '');
  const parts = [
    view.id,
    view.name,
    ...Object.entries(view.counts).map(([state, count]) => `${state}=${count}`),
    `created=${time(view['created-at'])}`,
    ...(isOpen(view) ? [`expires=${time(view['expires-at'])}`] : []),
    ...(['one-way', 'at-most-once'] as const).filter((flag) => view[flag]),
  ];
  return printable(parts.join('  '));
}

export function deliveryLine({ 'device-id': id, state, attempts, reason, response }: DeliveryView): string {
  const { payload, 'payload-base64': encoded, 'payload-omitted': isOmitted } = response ?? {};
  const shown = isOmitted ? '(too much to show for all: use --device)' : (payload ?? `base64:${encoded}`);
  const parts = [
    id,
    state,
    attempts > 1 && `attempts=${attempts}`,
    reason && `reason=${reason}`,
    response && `${response.status} ${shown}`.trimEnd(),
  ];
  return printable(parts.filter(Boolean).join('  '));
}

function awaitedStates(view: CommandView): CommandState[] {
  return view['one-way'] ? ['queued', 'sent'] : ['queued', 'sent', 'delivered'];
}

function countOf({ counts }: CommandView, states: readonly CommandState[]): number {
  return sum(states.map((state) => counts[state] ?? 0));
}

function sum(counts: readonly number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}
