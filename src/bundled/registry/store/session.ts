import { AsyncLocalStorage } from 'node:async_hooks';
import {
  type CompiledQuery,
  type DatabaseConnection,
  DummyDriver,
  type Insertable,
  type InsertObject,
  Kysely,
  type QueryResult,
  type RawBuilder,
  sql,
} from 'kysely';
import { monotonicNow } from '../../../util/clock.ts';
import { Batcher } from './batcher.ts';
import { chunksOf } from './chunks.ts';
import type { Database, Transaction, WriteLocks } from './database.ts';
import type { Schema, TableName } from './schema.ts';

/** Leaves a request time to be answered within 10 s. */
const MAX_WAIT_MS = 9000;
const ALL_RECORDS = 'records';
const CHANGING = new Set(['InsertQueryNode', 'UpdateQueryNode', 'DeleteQueryNode']);

/** Says which other writers must wait. With neither `tenant` nor `lock`, all who change records do. */
export interface WriteOptions {
  /** It changes only the devices and credentials of this tenant. */
  readonly tenant?: string | undefined;
  /** It changes no record, and takes turns with the writers that give the same name. */
  readonly lock?: string | undefined;
  /** For other writers. It counts from now, however many are ahead. */
  readonly maxWaitMs?: number | undefined;
  /** Each of its statements has an index, to be used whatever the database believes of the tables' sizes. */
  readonly isByIndex?: boolean | undefined;
}

/** For a tenant's stored commands and its subscriptions, since each decides what becomes of the other. */
export function commandsLock(tenant: string): string {
  return `commands/${tenant}`;
}

type Key = readonly string[];

export type Finder<Name extends TableName> = (...key: Key) => Promise<Schema[Name] | undefined>;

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
      executeQuery: <Result>(query: CompiledQuery) => this.#execute(query) as Promise<QueryResult<Result>>,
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

  /** That of the caller's transaction. */
  get connection(): Transaction {
    return (this.transaction as OpenTransaction).connection;
  }

  async write<Result>(work: () => Result, options: WriteOptions = {}): Promise<Awaited<Result>> {
    const outer = this.transaction;
    if (outer === undefined) {
      const deadline = monotonicNow() + (options.maxWaitMs ?? MAX_WAIT_MS);
      const terms = { ...locksOf(options), deadline, commits: this.#commits, isByIndex: options.isByIndex };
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

  /** Any number of whole rows, which replace those with the same key. A value may be a query. */
  async upsert<Name extends TableName>(
    table: Name,
    key: readonly (keyof Schema[Name] & string)[],
    rows: readonly InsertObject<Schema, Name>[],
  ): Promise<void> {
    const names = Object.keys(rows[0] ?? {}).filter((name) => !(key as readonly string[]).includes(name));
    const given = Object.fromEntries(names.map((name) => [name, sql.ref(`excluded.${name}`)]));
    for (const chunk of chunksOf(rows)) {
      const insert = this.db.insertInto(table).values(chunk);
      await insert.onConflict((conflict) => conflict.columns(key as never).doUpdateSet(given as never)).execute();
    }
  }

  /** The rows that have one of the keys in these text columns. */
  async rowsOf<Name extends TableName>(
    table: Name,
    columns: readonly (keyof Schema[Name] & string)[],
    keys: readonly Key[],
  ): Promise<Schema[Name][]> {
    if (keys.length === 0) return [];
    const query = sql<Schema[Name]>`SELECT * FROM ${sql.table(table)} WHERE ${this.keyIn(columns, keys)}`;
    return (await query.execute(this.db)).rows;
  }

  /** A table of these texts, in the column `value`. */
  listOf(name: string, texts: readonly string[]): RawBuilder<unknown> {
    if (this.database.kind === 'postgres') return sql`unnest(${texts}::text[]) AS ${sql.id(name)} (value)`;
    return sql`json_each(${textOf(texts)}) AS ${sql.id(name)}`;
  }

  /**
   * The condition that these text columns have one of the keys. Its statement is the same for any number of them. It
   * also hides the tenant from PostgreSQL, which takes one that it has not counted yet for small, and reads all of it.
   */
  keyIn(columns: readonly string[], keys: readonly Key[]): RawBuilder<boolean> {
    const names = sql.raw(columns.join(', '));
    if (this.database.kind === 'postgres') {
      const lists = columns.map((_, at) => sql`${keys.map((key) => key[at])}::text[]`);
      return sql`(${names}) IN (SELECT * FROM unnest(${sql.join(lists)}))`;
    }
    const parts = sql.raw(columns.map((_, at) => `value ->> ${at}`).join(', '));
    return sql`(${names}) IN (SELECT ${parts} FROM json_each(${`[${keys.map(textOf)}]`}))`;
  }

  /** Gives a function that finds a row by a unique key. Lookups that come together share a statement. */
  finder<Name extends TableName>(table: Name, columns: readonly (keyof Schema[Name] & string)[]): Finder<Name> {
    const findAll = async (keys: readonly Key[]): Promise<(Schema[Name] | undefined)[]> => {
      const rows = await this.rowsOf(table, columns, keys);
      const byKey = new Map(rows.map((row) => [textOf(columns.map((column) => row[column] as string)), row]));
      return keys.map((key) => byKey.get(textOf(key)));
    };
    const batcher = new Batcher((_, keys: Key[]) => findAll(keys));
    return async (...key) => (this.transaction ? (await findAll([key]))[0] : batcher.add('', key));
  }

  async #execute({ query, sql: text, parameters }: CompiledQuery): Promise<QueryResult<unknown>> {
    const { transaction } = this;
    if (CHANGING.has(query.kind) && !transaction?.writes) throw new Error('rows are changed outside a write');
    return (transaction?.connection ?? this.database).query(text, parameters);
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

/** As it is stored: UTF-8 has no half of a surrogate pair. */
function textOf(key: Key): string {
  return JSON.stringify(key.map((part) => part.toWellFormed()));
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
