// Looks at the deliveries that are due, and wakes those that wait for something.
import { type RawBuilder, sql } from 'kysely';
import { chunksOf, ROWS_PER_STATEMENT } from '../store/chunks.ts';
import type { Store } from '../store/store.ts';
import { type Delivery, review } from './delivery.ts';
import { loadRecords, locate, nameOf, type Route } from './locator.ts';
import { type CommandRow, type DeliveryChange, KEPT_MS, type TenantCommands } from './tenant-commands.ts';

/** Then any registry looks at a delivery that was left to another, which may have died. */
const OVERDUE_MS = 5000;

/** The adapters that take their commands from this registry, as one transaction sees them. */
export interface Outlets {
  /** The link of each instance that is alive, at any registry. */
  links(): Promise<ReadonlyMap<string, string>>;
  /** The links here that have room for the tenant's commands. */
  readonly open: readonly string[];
  /** False if the link is not here, or has no room. Or else the command is offered on it after the commit. */
  reserve(route: Route, command: CommandRow, offered: Delivery): boolean;
}

/** For a thread or a process that no adapter is attached to. */
export function noOutlets(store: Store): Outlets {
  return { links: () => store.commandLinks.alive(), open: [], reserve: () => false };
}

/** The tenants that have something for a registry with these links to do. */
export async function tenantsDue({ db }: Store, links: readonly string[], now: number): Promise<string[]> {
  const { rows } = await sql<{ tenant: string }>`
    SELECT tenant FROM command_ledgers AS ledger WHERE first_ended_at <= ${now - KEPT_MS} OR (due_at <= ${now} AND (
      SELECT 1 FROM deliveries WHERE tenant = ledger.tenant AND ${isDue(links, now)} ORDER BY due_at LIMIT 1
    ) IS NOT NULL)`.execute(db);
  return rows.map(({ tenant }) => tenant);
}

/** Takes one step, which is short so that other tenants have their turns. True if more is due. */
export async function reviewDue(commands: TenantCommands, outlets: Outlets): Promise<boolean> {
  const { store, tenant, ledger, now } = commands;
  const hasOld = ledger.first_ended_at !== null && ledger.first_ended_at <= now - KEPT_MS;
  if (hasOld) await commands.forgetOldest(now - KEPT_MS);
  if (!commands.hasOpen) return hasOld;
  const all = store.db.selectFrom('deliveries').selectAll().where('tenant', '=', tenant);
  const due = await all.where(isDue(outlets.open, now)).orderBy('due_at').limit(ROWS_PER_STATEMENT).execute();
  await commands.loadCommands(due.map(({ command }) => command));
  await reviewAll(commands, due, outlets);
  return hasOld || due.length === ROWS_PER_STATEMENT;
}

/** Saves what becomes of these open deliveries. New ones must come oldest first. */
export async function reviewAll(
  commands: TenantCommands,
  deliveries: readonly Delivery[],
  outlets: Outlets,
  areNew = false,
): Promise<void> {
  if (deliveries.length === 0) return;
  const { store, tenant, now } = commands;
  const linkByInstance = await outlets.links();
  const links = new Set(linkByInstance.values());
  for (const chunk of chunksOf(deliveries)) {
    const devices = chunk.map(({ device }) => device);
    const [next, places] = [await commands.nextOf(devices), await locate(store, tenant, devices, linkByInstance)];
    const waits: { tenant: string; device: string; name: string }[] = [];
    const changes = chunk.map((delivery): DeliveryChange => {
      const { device } = delivery;
      const command = commands.command(delivery.command);
      const { route, awaits = [] } = places.get(device) ?? {};
      const isNext = (next.get(device) ?? command.id) === command.id;
      const after = review(delivery, command, { now, isNext, route, links }, (to, offered) =>
        outlets.reserve(to, command, offered),
      );
      if (isNext && after.due_at !== null) {
        next.set(device, command.id);
        for (const name of awaits) waits.push({ tenant, device, name });
      }
      return [areNew ? undefined : delivery, after];
    });
    await commands.save(changes);
    for (const rows of chunksOf(waits)) {
      await store.db
        .insertInto('command_waits')
        .values(rows)
        .onConflict((conflict) => conflict.doNothing())
        .execute();
    }
  }
}

/** For ids whose subscription or record has changed: wakes their commands, and those of the devices behind them. */
export async function wakeAround(commands: TenantCommands, ids: string[]): Promise<void> {
  if (!commands.hasOpen) return;
  await commands.wake(ids);
  const records = await loadRecords(commands.store, commands.tenant, ids);
  const groups = new Set(records.values().flatMap(({ memberOf = [] }) => memberOf));
  await wakeWaiting(commands, [
    ...ids.map((id) => nameOf('gateway', id)),
    ...groups.values().map((group) => nameOf('group', group)),
  ]);
}

export async function wakeWaiting(commands: TenantCommands, names: readonly string[]): Promise<void> {
  const { db, session } = commands.store;
  for (const keys of chunksOf(names.map((name) => [name, commands.tenant]))) {
    const waits = db.deleteFrom('command_waits').where(session.keyIn(['name', 'tenant'], keys));
    await commands.wake(new Set((await waits.returning('device').execute()).map(({ device }) => device)));
  }
}

function isDue(links: readonly string[], now: number): RawBuilder<boolean> {
  const isOurs = sql`for_link IS NULL OR for_link IN (${sql.join(['', ...links])})`;
  return sql`due_at <= ${now} AND (${isOurs} OR due_at <= ${now - OVERDUE_MS})`;
}
