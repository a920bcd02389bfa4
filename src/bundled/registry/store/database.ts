// What the store needs of a database. `sqlite.ts` and `postgres.ts` provide it.
import type { Dialect, QueryResult } from 'kysely';
import { RegistryError } from '../registry-error.ts';

export type Row = Record<string, unknown>;

/** Who has the store open, which decides how long it waits for the database. */
export type Role = 'lookups' | 'management' | 'command';

export interface Connection {
  query(sql: string, parameters?: readonly unknown[]): Promise<QueryResult<Row>>;
}

export interface Transaction extends Connection {
  /** Several statements, without parameters. */
  script(sql: string): Promise<void>;
  /** For a result that may not fit in memory. */
  stream(sql: string): AsyncIterable<Row>;
  /** Until the transaction ends. */
  lock(name: string): Promise<void>;
  /** Makes every other writer of these tables wait, whichever locks it has. */
  lockTables(names: readonly string[]): Promise<void>;
}

/** Writers of one name take turns. */
export interface WriteLocks {
  readonly exclusive: string;
  readonly shared?: string | undefined;
}

export interface WriteTerms extends WriteLocks {
  /** When to stop waiting for other writers, on the monotonic clock. */
  readonly deadline: number;
  readonly commits: boolean;
  readonly isByIndex?: boolean | undefined;
}

/** Its own `query` is for reading, and never waits for a writer. */
export interface Database extends Connection {
  readonly kind: 'sqlite' | 'postgres';
  /** For messages. It has no password. */
  readonly name: string;
  readonly dialect: Omit<Dialect, 'createDriver'>;
  /** All of `work` sees the data as it was at one moment. */
  read<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result>;
  write<Result>(work: (transaction: Transaction) => Promise<Result>, terms: WriteTerms): Promise<Result>;
  /** The format of the data, or 0 if there is none yet. */
  version(connection: Connection): Promise<number>;
  setVersion(transaction: Transaction, version: number): Promise<void>;
  close(): Promise<void>;
}

export const LOCKED = 'another process is writing to the registry; try again when it has finished';

export function lockedError(): RegistryError {
  return new RegistryError(503, `Nothing was changed: ${LOCKED}`);
}

/** Whether it failed only because another writer was under way, or the database away. */
export function isUnavailable(error: unknown): error is RegistryError {
  return error instanceof RegistryError && error.status === 503;
}
