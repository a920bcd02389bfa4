import { AsyncLocalStorage } from 'node:async_hooks';
import { type DatabaseConnection, DummyDriver, type Insertable, Kysely, type QueryResult } from 'kysely';
import { monotonicNow } from '../../../util/clock.ts';
import type { Database, Transaction, WriteLocks } from './database.ts';
import type { Schema, TableName } from './schema.ts';

/** Leaves a request time to be answered within 10 s. */
const MAX_WAIT_MS = 9000;
const ROWS_PER_STATEMENT = 500;
const ALL_RECORDS = 'records';

/** Says which other writers must wait. With neither `tenant` nor `lock`, all who change records do. */
export interface WriteOptions {
  /** It changes only the devices and credentials of this tenant. */
  readonly tenant?: string | undefined;
  /** It changes no record, and takes turns with the writers that give the same name. */
  readonly lock?: string | undefined;
  /** For other writers. It counts from now, however many are ahead. */
  readonly maxWaitMs?: number | undefined;
}

export interface OpenTransaction {
  readonly connection: Transaction;
  /** Undefined if it only reads. */
  readonly writes: WriteOptions | undefined;
  readonly beforeCommit: (() => Promise<void>)[];
  hasEnded: boolean;
}

/** A database with its query builder. Whatever is called from within `write` or `read` is part of that transaction. */
export class Session {
  readonly database: Database;
  readonly db: Kysely<Schema>;
  readonly #current = new AsyncLocalStorage<OpenTransaction>();
  readonly #commits: boolean;

  constructor(database: Database, commits: boolean) {
    const connection: DatabaseConnection = {
      executeQuery: <Result>({ sql, parameters }: { sql: string; parameters: readonly unknown[] }) =>
        (this.transaction?.connection ?? database).query(sql, parameters) as Promise<QueryResult<Result>>,
      streamQuery: unsupported,
    };
    const driver = Object.assign(new DummyDriver(), {
      acquireConnection: async () => connection,
      beginTransaction: unsupported,
    });
    this.database = database;
    this.db = new Kysely({ dialect: { ...database.dialect, createDriver: () => driver } });
    this.#commits = commits;
  }

  /** The one that the caller is in. */
  get transaction(): OpenTransaction | undefined {
    const current = this.#current.getStore();
    return current?.hasEnded ? undefined : current;
  }

  async write<Result>(work: () => Result, options: WriteOptions = {}): Promise<Awaited<Result>> {
    const outer = this.transaction;
    if (outer === undefined) {
      const deadline = monotonicNow() + (options.maxWaitMs ?? MAX_WAIT_MS);
      const terms = { ...locksOf(options), deadline, commits: this.#commits };
      return await this.database.write((connection) => this.#run(connection, options, work), terms);
    }
    if (!covers(outer.writes, options)) throw new Error('a write needs a lock that its transaction does not have');
    if (options.lock !== undefined && options.lock !== outer.writes?.lock) await outer.connection.lock(options.lock);
    return await work();
  }

  async read<Result>(work: () => Result): Promise<Awaited<Result>> {
    return await (this.transaction ? work() : this.database.read((snapshot) => this.#run(snapshot, undefined, work)));
  }

  /** Any number of rows. */
  async insert<Name extends TableName>(table: Name, rows: readonly Insertable<Schema[Name]>[]): Promise<void> {
    for (const chunk of chunksOf(rows)) await this.db.insertInto(table).values(chunk).execute();
  }

  async #run<Result>(connection: Transaction, writes: WriteOptions | undefined, work: () => Result): Promise<Result> {
    const transaction: OpenTransaction = { connection, writes, beforeCommit: [], hasEnded: false };
    try {
      return await this.#current.run(transaction, async () => {
        const result = await work();
        for (const finish of transaction.beforeCommit) await finish();
        return result;
      });
    } finally {
      transaction.hasEnded = true;
    }
  }
}

/** Parts that each fit in one statement. */
export function* chunksOf<Item>(items: Iterable<Item>): Generator<Item[]> {
  let chunk: Item[] = [];
  for (const item of items) {
    if (chunk.push(item) < ROWS_PER_STATEMENT) continue;
    yield chunk;
    chunk = [];
  }
  if (chunk.length > 0) yield chunk;
}

function locksOf({ tenant, lock }: WriteOptions): WriteLocks {
  if (lock !== undefined) return { exclusive: lock };
  return tenant === undefined ? { exclusive: ALL_RECORDS } : { shared: ALL_RECORDS, exclusive: `records/${tenant}` };
}

function covers(outer: WriteOptions | undefined, inner: WriteOptions): boolean {
  if (outer === undefined) return false;
  if (inner.lock !== undefined) return true;
  return outer.lock === undefined && (outer.tenant === undefined || outer.tenant === inner.tenant);
}

function unsupported(): never {
  throw new Error("use the store's own read and write");
}
