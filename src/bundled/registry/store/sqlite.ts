import type { DatabaseSync, SQLInputValue, StatementSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import { type QueryResult, SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from 'kysely';
import { LRUCache } from 'lru-cache';
import { monotonicNow } from '../../../util/clock.ts';
import { SerialQueues } from '../../../util/serial-queues.ts';
import { isLocked, openDatabase } from '../../database.ts';
import {
  type Connection,
  type Database,
  LOCKED,
  lockedError,
  type Role,
  type Row,
  type Transaction,
  type WriteTerms,
} from './database.ts';
import { WriteTurns } from './write-turns.ts';

const OPEN_TIMEOUT_MS = 10_000;
const RETRY_DELAY_MS = 2;
/** After a write this long, the lock is left free until writers on other threads have tried it. */
const LONG_WRITE_MS = 10;
const CACHE_KIB = 32 * 1024;
const MAX_PREPARED_TEXT = 256 * 1024;

/** One file, which any number of threads and processes may have open. It has one lock for all writers. */
export class SqliteDatabase implements Database {
  readonly kind = 'sqlite';
  readonly name: string;
  readonly dialect: Database['dialect'] = {
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
  // A transaction spans turns of the event loop, so each kind of work needs a connection of its own.
  readonly #writer: SqliteConnection;
  readonly #reader: SqliteConnection;
  readonly #snapshots: SqliteConnection;
  readonly #writers = new WriteTurns();
  readonly #readers = new SerialQueues();
  #pausesUntil = 0;

  /** A dry run does not create the file. */
  constructor(path: string, role: Role, isDryRun: boolean) {
    const connect = (pragma: string): SqliteConnection => {
      const pragmas = `PRAGMA cache_size = -${CACHE_KIB}`;
      const database = openDatabase(path, { lockTimeoutMs: OPEN_TIMEOUT_MS, pragmas, whenLocked: LOCKED, isDryRun });
      database.exec(pragma);
      return new SqliteConnection(database);
    };
    this.name = path;
    // Lookups must not wait for the disk.
    this.#writer = connect(`PRAGMA busy_timeout = 0; PRAGMA synchronous = ${role === 'lookups' ? 'NORMAL' : 'FULL'}`);
    this.#reader = connect('PRAGMA query_only = ON');
    this.#snapshots = connect('PRAGMA query_only = ON');
  }

  query(sql: string, parameters?: readonly unknown[]): Promise<QueryResult<Row>> {
    return this.#reader.query(sql, parameters);
  }

  async read<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.#readers.run('', async () => {
      await this.#snapshots.script('BEGIN');
      return this.#snapshots.finish(work, false);
    });
  }

  /** SQLite's own wait would block the thread. So the first in line tries again and again. */
  write<Result>(work: (transaction: Transaction) => Promise<Result>, terms: WriteTerms): Promise<Result> {
    return this.#writers.take('', terms.deadline, async () => {
      if (monotonicNow() < this.#pausesUntil) await sleep(2 * RETRY_DELAY_MS);
      while (!this.#writer.tryToBeginWriting()) {
        if (monotonicNow() >= terms.deadline) throw lockedError();
        await sleep(RETRY_DELAY_MS);
      }
      const beganAt = monotonicNow();
      return this.#writer.finish(work, terms.commits).finally(() => {
        if (monotonicNow() - beganAt > LONG_WRITE_MS) this.#pausesUntil = monotonicNow() + 2 * RETRY_DELAY_MS;
      });
    });
  }

  async version(connection: Connection): Promise<number> {
    return (await connection.query('PRAGMA user_version')).rows[0]?.user_version as number;
  }

  setVersion(transaction: Transaction, version: number): Promise<void> {
    return transaction.script(`PRAGMA user_version = ${version}`);
  }

  async close(): Promise<void> {
    for (const connection of [this.#snapshots, this.#reader, this.#writer]) connection.close();
  }
}

class SqliteConnection implements Transaction {
  readonly #database: DatabaseSync;
  readonly #statements = new LRUCache<string, [statement: StatementSync, givesRows: boolean]>({
    maxSize: MAX_PREPARED_TEXT,
    sizeCalculation: (_, sql) => sql.length,
    memoMethod: (sql) => {
      const statement = this.#database.prepare(sql);
      return [statement, statement.columns().length > 0];
    },
  });

  constructor(database: DatabaseSync) {
    this.#database = database;
  }

  async query(sql: string, parameters: readonly unknown[] = []): Promise<QueryResult<Row>> {
    const [statement, givesRows] = this.#statements.memo(sql);
    const values = parameters as SQLInputValue[];
    if (givesRows) return { rows: statement.all(...values) };
    return { rows: [], numAffectedRows: BigInt(statement.run(...values).changes) };
  }

  async script(sql: string): Promise<void> {
    this.#database.exec(sql);
  }

  async *stream(sql: string): AsyncIterable<Row> {
    yield* this.#database.prepare(sql).iterate();
  }

  /** A writer has the whole file to itself already. */
  async lock(): Promise<void> {}

  async lockTables(): Promise<void> {}

  tryToBeginWriting(): boolean {
    try {
      this.#database.exec('BEGIN IMMEDIATE');
      return true;
    } catch (error) {
      if (isLocked(error)) return false;
      throw error;
    }
  }

  /** Runs `work` in the transaction that has begun, and ends that. */
  async finish<Result>(work: (transaction: Transaction) => Promise<Result>, commits: boolean): Promise<Result> {
    try {
      const result = await work(this);
      if (commits) this.#database.exec('COMMIT');
      return result;
    } finally {
      if (this.#database.isOpen && this.#database.isTransaction) this.#database.exec('ROLLBACK');
    }
  }

  close(): void {
    this.#database.close();
  }
}
