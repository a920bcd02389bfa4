// What becomes of stored commands when the data around them is removed or restored.
import { sql } from 'kysely';
import { chunksOf } from '../store/chunks.ts';
import type { Store } from '../store/store.ts';
import { isOpen } from './delivery.ts';
import { editCommands, IS_OPEN } from './tenant-commands.ts';

/** Within the removal of the devices with ids from `first` to `last`. */
export function removeCommandsOf(store: Store, tenant: string, first: string, last: string | undefined): Promise<void> {
  return editCommands(store, tenant, async (commands) => {
    if (commands.deliveryCount === 0) return;
    const { db, session } = store;
    const inRange = sql<boolean>`tenant = ${tenant} AND device >= ${first} AND ${last === undefined ? sql`true` : sql`device <= ${last}`}`;
    await db.deleteFrom('command_waits').where(inRange).execute();
    const rows = await db.deleteFrom('deliveries').where(inRange).returningAll().execute();
    await commands.loadCommands(rows.filter(isOpen).map(({ command }) => command));
    for (const row of rows) commands.count(row, undefined);
    for (const keys of chunksOf(
      rows.flatMap(({ state, command, device }) => (state === 'answered' ? [[command, device]] : [])),
    )) {
      const responses = db.deleteFrom('command_responses').where(session.keyIn(['command', 'device'], keys));
      for (const { size } of await responses.returning('size').execute()) commands.addBytes(-size);
    }
  });
}

/**
 * Within a restore. A command that was open at the backup may have run since. So each counts as sent once, which
 * keeps it from being reported as never run, and an `at-most-once` one from running.
 */
export async function doubtRestoredCommands({ db }: Store): Promise<void> {
  const attempts = sql<number>`CASE WHEN attempts = 0 THEN 1 ELSE attempts END`;
  const due = { state: 'sent', attempts, due_at: 0, for_link: null, link: null, subscription: null } as const;
  await db.updateTable('deliveries').set(due).where(IS_OPEN).execute();
  const counts = { sent: sql<number>`sent + queued`, queued: 0, due_at: 0 };
  await db.updateTable('command_ledgers').set(counts).where('due_at', 'is not', null).execute();
}
