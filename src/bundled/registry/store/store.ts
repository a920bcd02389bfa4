import { join } from 'node:path';
import type { DatabaseSync, StatementSync } from 'node:sqlite';
import { inTransaction, inUncommitted, isLocked, openDatabase } from '../../database.ts';
import { RegistryError } from '../registry-error.ts';
import { ChangeLog } from './changes.ts';
import { CredentialsTable } from './credentials.ts';
import { DevicesTable } from './devices.ts';
import { LimitsTable } from './limits.ts';
import { MIGRATIONS, type Sql } from './schema.ts';
import { Search } from './search.ts';
import { TenantsTable } from './tenants.ts';
import { WriteQueue } from './write-queue.ts';

const LOCK_TIMEOUT_MS = 10_000;
/** Leaves a request time to be answered within 10 s. */
const MAX_QUEUED_MS = 9000;
const CACHE_KIB = 32 * 1024;
const LOCKED = 'another process is writing to the registry; try again when it has finished';

/** The registry's data. Any number of threads and processes may have it open; readers never wait for a writer. */
export class Store {
  readonly tenants: TenantsTable;
  readonly devices: DevicesTable;
  readonly credentials: CredentialsTable;
  readonly changes: ChangeLog;
  readonly limits: LimitsTable;
  readonly search: Search;
  /** Its writes are seen only by itself, and are undone when it closes. */
  readonly isDryRun: boolean;
  readonly #database: DatabaseSync;
  readonly #writes = new WriteQueue();

  constructor(dataDirectory: string, isDryRun = false) {
    const database = openDatabase(join(dataDirectory, 'registry.sqlite'), {
      migrations: MIGRATIONS,
      lockTimeoutMs: LOCK_TIMEOUT_MS,
      pragmas: `PRAGMA synchronous = FULL; PRAGMA cache_size = -${CACHE_KIB}`,
      whenLocked: LOCKED,
      isDryRun,
    });
    const statements = new Map<string, StatementSync>();
    const sql: Sql = (text) => statements.getOrInsertComputed(text, () => database.prepare(text));
    this.#database = database;
    this.isDryRun = isDryRun;
    this.changes = new ChangeLog(sql);
    this.limits = new LimitsTable(sql);
    this.tenants = new TenantsTable(sql, this.changes, this.limits);
    this.devices = new DevicesTable(sql, this.changes, this.limits);
    this.credentials = new CredentialsTable(sql, this.changes, this.limits);
    this.search = new Search(database, this.devices);
  }

  /** For a thread with deadlines: its writes fail at once if another is under way, and do not wait for the disk. */
  neverWait(): void {
    this.#database.exec('PRAGMA busy_timeout = 0; PRAGMA synchronous = NORMAL');
  }

  /** Every change goes through here: all of `work` happens, or none. */
  write<Result>(work: () => Result): Result {
    try {
      return (this.isDryRun ? inUncommitted : inTransaction)(this.#database, () => {
        const result = work();
        this.changes.prune();
        return result;
      });
    } catch (error) {
      throw isLocked(error) ? new RegistryError(503, `Nothing was changed: ${LOCKED}`) : error;
    }
  }

  /** As `write`, for a thread that has others to serve while it waits. */
  writeInTurn<Result>(work: () => Result, maxWaitMs = MAX_QUEUED_MS): Promise<Result> {
    return this.#writes.add(() => {
      const timeoutMs = this.#database.prepare('PRAGMA busy_timeout').get()?.timeout as number;
      this.#database.exec('PRAGMA busy_timeout = 0');
      try {
        return this.write(work);
      } finally {
        this.#database.exec(`PRAGMA busy_timeout = ${timeoutMs}`);
      }
    }, maxWaitMs);
  }

  /** All of `work` sees the data as it was at one moment. */
  read<Result>(work: () => Result): Result {
    this.#database.exec('BEGIN');
    try {
      return work();
    } finally {
      if (this.#database.isTransaction) this.#database.exec('ROLLBACK');
    }
  }

  close(): void {
    this.#database.close();
  }
}

export async function withStore<Result>(
  dataDirectory: string,
  use: (store: Store) => Result,
  isDryRun = false,
): Promise<Awaited<Result>> {
  const store = new Store(dataDirectory, isDryRun);
  try {
    return await use(store);
  } finally {
    store.close();
  }
}
