import type { Insertable } from 'kysely';
import { messageOf } from '../../../hono/failure.ts';
import { UserError } from '../../../util/user-error.ts';
import { doubtRestoredCommands } from '../commands/removal.ts';
import type { Progress } from '../progress.ts';
import { quoted } from '../registry-error.ts';
import { GAP } from '../store/changes.ts';
import { ROWS_PER_STATEMENT } from '../store/chunks.ts';
import type { Row } from '../store/database.ts';
import { type Schema, type TableName, tablesWhere } from '../store/schema.ts';
import type { Store } from '../store/store.ts';
import { readBackup, type TableRow, writeBackup } from './file.ts';

const COPIED = tablesWhere(({ inBackup }) => inBackup);

/** The number of rows of each table. */
export type RowCounts = Record<TableName, number>;

/** Copies the data of one moment. No writer waits for it. */
export function backUp(store: Store, path: string, progress?: Progress): Promise<RowCounts> {
  const { session } = store;
  return store.read(async () => {
    // That is more likely the wrong folder, and its backup would replace a good one.
    if (await isEmpty(store)) throw new UserError(`There is nothing to back up: ${session.database.name} is empty`);
    const { connection } = session;
    const counts = noRows();
    const total = progress ? await rowCount(store) : 0;
    let done = 0;
    async function* rows(): AsyncGenerator<TableRow> {
      for (const table of COPIED) {
        for await (const row of connection.stream(`SELECT * FROM ${table}`)) {
          counts[table]++;
          progress?.('Saving', ++done, total);
          yield [table, row];
        }
      }
    }
    await writeBackup(path, rows());
    return counts;
  });
}

/** In one transaction, so that lookups see the old data until they see all of the new. */
export function restore(store: Store, path: string, replaces: boolean, progress?: Progress): Promise<RowCounts> {
  const { session } = store;
  return store.write(async () => {
    await session.connection.lockTables(COPIED);
    if (!replaces && !(await isEmpty(store))) {
      throw new UserError(`${session.database.name} has data already: add --force to replace all of it`);
    }
    for (const table of COPIED) await store.db.deleteFrom(table).execute();
    const counts = noRows();
    for await (const [table, rows] of batchesOf(path, progress)) {
      await session.insert(table, rows as Insertable<Schema[TableName]>[]).catch((error) => {
        throw new UserError(`Cannot restore the ${table} of ${path}: ${messageOf(error)}`);
      });
      counts[table] += rows.length;
    }
    await doubtRestoredCommands(store);
    store.changes.add(GAP);
    return counts;
  });
}

async function* batchesOf(path: string, progress?: Progress): AsyncGenerator<[table: TableName, rows: Row[]]> {
  let batch: [table: TableName, rows: Row[]] | undefined;
  for await (const [name, row] of readBackup(path, progress)) {
    if (batch?.[0] !== name || batch[1].length >= ROWS_PER_STATEMENT) {
      if (batch) yield batch;
      const table = COPIED.find((known) => known === name);
      if (table === undefined) throw new UserError(`${path} is damaged: it has a table ${quoted(String(name))}`);
      batch = [table, []];
    }
    batch[1].push(row);
  }
  if (batch) yield batch;
}

async function isEmpty({ db }: Store): Promise<boolean> {
  for (const table of COPIED) if (await db.selectFrom(table).selectAll().limit(1).executeTakeFirst()) return false;
  return true;
}

async function rowCount({ db }: Store): Promise<number> {
  let total = 0;
  for (const table of COPIED) {
    const counted = db.selectFrom(table).select(db.fn.countAll<number>().as('count'));
    total += (await counted.executeTakeFirstOrThrow()).count;
  }
  return total;
}

function noRows(): RowCounts {
  return Object.fromEntries(COPIED.map((table) => [table, 0])) as RowCounts;
}
