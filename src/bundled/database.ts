import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { messageOf } from '../hono/failure.ts';
import { ensurePrivateDatabase } from '../util/private-file.ts';
import { UserError } from '../util/user-error.ts';

const SQLITE_BUSY = 5;
const MAX_IDLE_JOURNAL_BYTES = 16 * 1024 * 1024;

export interface DatabaseOptions {
  /** How long a statement blocks its thread while another connection writes. */
  readonly lockTimeoutMs: number;
  readonly pragmas: string;
  /** The default is WAL. */
  readonly journalMode?: 'PERSIST';
  /** What to tell the user if the file stays locked. */
  readonly whenLocked: string;
  /** A file that is missing is not created. */
  readonly isDryRun?: boolean;
  /** One script per schema version. A released one is never edited. */
  readonly migrations?: readonly string[];
}

/** Opens or creates a SQLite file that only its owner can read, and brings its schema up to date. */
export function openDatabase(path: string, options: DatabaseOptions): DatabaseSync {
  let database: DatabaseSync | undefined;
  try {
    if (options.isDryRun) requireWritable(path);
    else ensurePrivateDatabase(path);
    database = new DatabaseSync(existsSync(path) ? path : ':memory:', { timeout: options.lockTimeoutMs });
    database.exec(
      `${options.pragmas}; PRAGMA journal_mode = ${options.journalMode ?? 'WAL'}; PRAGMA journal_size_limit = ${MAX_IDLE_JOURNAL_BYTES}`,
    );
    if (options.migrations) migrate(database, options.migrations);
    return database;
  } catch (error) {
    database?.close();
    throw new UserError(`Cannot open ${path}: ${isLocked(error) ? options.whenLocked : messageOf(error)}`);
  }
}

/** All or nothing. */
export function inTransaction<Result>(database: DatabaseSync, work: () => Result): Result {
  database.exec('BEGIN IMMEDIATE');
  try {
    const result = work();
    database.exec('COMMIT');
    return result;
  } finally {
    if (database.isTransaction) database.exec('ROLLBACK');
  }
}

export function isLocked(error: unknown): boolean {
  return (((error as { errcode?: number }).errcode ?? 0) & 0xff) === SQLITE_BUSY;
}

/** The file, or else the nearest folder above it that exists. */
function requireWritable(path: string): void {
  try {
    accessSync(path, constants.W_OK);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    requireWritable(dirname(path));
  }
}

function migrate(database: DatabaseSync, migrations: readonly string[]): void {
  const version = (): number => database.prepare('PRAGMA user_version').get()?.user_version as number;
  if (version() > migrations.length) {
    throw new Error(`it has schema version ${version()} and this Mooring knows ${migrations.length}; upgrade Mooring`);
  }
  if (version() === migrations.length) return;
  inTransaction(database, () => {
    // Asked again under the lock: another process may have been first.
    for (const script of migrations.slice(version())) database.exec(script);
    database.exec(`PRAGMA user_version = ${migrations.length}`);
  });
}
