import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import type { DatabaseSync, StatementSync } from 'node:sqlite';
import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { ensurePrivateDatabase } from '../../../util/private-file.ts';
import type { Period } from './quota.ts';

const FILE_NAME = 'usage.db';
const SCHEMA_VERSION = 2;
const BUSY_TIMEOUT_MS = 100;
const SQLITE_BUSY = 5;
const RETRY_MS = 30_000;

/** It also brings a file of format 1 up to date, which has only the first table. */
const SCHEMA = `
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = NORMAL;
  CREATE TABLE IF NOT EXISTS usage (
    tenant TEXT NOT NULL, resource TEXT NOT NULL, period_start REAL NOT NULL, period_end REAL NOT NULL,
    amount REAL NOT NULL, PRIMARY KEY (tenant, resource, period_start)
  ) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS connections (
    tenant TEXT NOT NULL, process TEXT NOT NULL, count INTEGER NOT NULL, expires_at INTEGER NOT NULL,
    PRIMARY KEY (tenant, process)
  ) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS identity (one INTEGER PRIMARY KEY, id TEXT NOT NULL);
  PRAGMA user_version = ${SCHEMA_VERSION};
  DELETE FROM connections WHERE expires_at < unixepoch('now') * 1000;
  DELETE FROM usage WHERE period_end < unixepoch('now', '-90 days') * 1000;`;

export type Resource = 'bytes' | 'minutes';

interface Statements {
  readonly database: DatabaseSync;
  readonly add: StatementSync;
  readonly sum: StatementSync;
  readonly setConnections: StatementSync;
  readonly otherConnections: StatementSync;
  readonly id: string;
}

/** Usage on disk. Several processes may share the file, so each only adds to it. It is opened on first use. */
export class UsageStore {
  readonly processId: string = randomUUID();
  readonly #directory: string;
  readonly #log: Logger;
  #store: Statements | undefined;
  #retryAt = 0;
  #lastError: string | undefined;

  constructor(directory: string, log: Logger) {
    this.#directory = directory;
    this.#log = log;
  }

  /** Names these counts to the registry, which adds up those of all data directories. */
  get id(): string {
    return this.#store?.id ?? this.processId;
  }

  /** False if the amount could not be saved. */
  add(tenantId: string, resource: Resource, { start, end }: Period, amount: number): boolean {
    return this.#use(({ add }) => add.run(tenantId, resource, start, end, amount)) !== undefined;
  }

  /** What all processes have saved for the period. */
  total(tenantId: string, resource: Resource, { start }: Period): number | undefined {
    return this.#use(({ sum }) => sum.get(tenantId, resource, start)?.amount as number);
  }

  /** False if this process's count could not be saved. */
  setConnections(tenantId: string, count: number, lifetimeMs: number): boolean {
    const expiresAt = Date.now() + lifetimeMs;
    return (
      this.#use(({ setConnections }) => setConnections.run(tenantId, this.processId, count, expiresAt)) !== undefined
    );
  }

  otherConnections(tenantId: string): number | undefined {
    return this.#use(
      ({ otherConnections }) => otherConnections.get(tenantId, this.processId, Date.now())?.count as number,
    );
  }

  /** Lets the next use try the file again, however recently it failed. */
  retryNow(): void {
    this.#retryAt = 0;
  }

  close(): void {
    this.#store?.database.close();
    this.#store = undefined;
    this.#retryAt = Number.POSITIVE_INFINITY;
  }

  #use<Result>(work: (store: Statements) => Result): Result | undefined {
    if (monotonicNow() < this.#retryAt) return undefined;
    try {
      this.#store ??= openStore(this.#directory, this.processId);
      return work(this.#store);
    } catch (error) {
      const busy = ((error as { errcode?: number }).errcode ?? 0) % 256 === SQLITE_BUSY;
      this.#retryAt = monotonicNow() + (busy ? BUSY_TIMEOUT_MS * 5 : RETRY_MS);
      if (!busy) this.#warn(messageOf(error));
      return undefined;
    }
  }

  #warn(cause: string): void {
    if (cause === this.#lastError) return;
    this.#lastError = cause;
    const file = join(this.#directory, FILE_NAME);
    this.#log.warn({ file, cause }, 'tenant usage cannot be saved: limits hold, but a restart resets their counts');
  }
}

function openStore(directory: string, newId: string): Statements {
  const path = join(directory, FILE_NAME);
  ensurePrivateDatabase(path);
  const sqlite = process.getBuiltinModule('node:sqlite');
  const database = new sqlite.DatabaseSync(path, { timeout: BUSY_TIMEOUT_MS });
  try {
    const version = Number(database.prepare('PRAGMA user_version').get()?.user_version);
    if (version > SCHEMA_VERSION) throw new Error(`a newer Mooring wrote it, in format ${version}`);
    database.exec(SCHEMA);
    database.prepare('INSERT OR IGNORE INTO identity VALUES (1, ?)').run(newId);
    return {
      database,
      id: database.prepare('SELECT id FROM identity').get()?.id as string,
      setConnections: database.prepare('INSERT OR REPLACE INTO connections VALUES (?, ?, ?, ?)'),
      otherConnections: database.prepare(
        'SELECT total(count) AS count FROM connections WHERE tenant = ? AND process != ? AND expires_at > ?',
      ),
      add: database.prepare(
        'INSERT INTO usage VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET amount = amount + excluded.amount',
      ),
      sum: database.prepare(
        'SELECT total(amount) AS amount FROM usage WHERE tenant = ? AND resource = ? AND period_start >= ?',
      ),
    };
  } catch (error) {
    database.close();
    throw error;
  }
}
