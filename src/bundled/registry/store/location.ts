import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../../util/user-error.ts';
import type { Database, Role } from './database.ts';

/** In a data directory, it names the PostgreSQL database that a registry with that directory has served. */
const MOVED = 'registry-database';

export interface StoreLocation {
  readonly dataDirectory: string;
  /** With one, the store is in PostgreSQL, and else in the data directory. */
  readonly databaseUrl?: string | undefined;
}

/** Loads only the driver that it needs. */
export async function databaseAt(location: StoreLocation, role: Role, isDryRun: boolean): Promise<Database> {
  const { dataDirectory, databaseUrl } = location;
  if (databaseUrl !== undefined) return new (await import('./postgres.ts')).PostgresDatabase(databaseUrl, role);
  const note = join(dataDirectory, MOVED);
  if (existsSync(note)) {
    const remedy = `give --database or MOORING_DATABASE_URL. To use SQLite again, delete ${note}`;
    throw new UserError(`The registry's data is in ${readFileSync(note, 'utf8').trim()}: ${remedy}`);
  }
  return new (await import('./sqlite.ts')).SqliteDatabase(join(dataDirectory, 'registry.sqlite'), role, isDryRun);
}

/** Otherwise a command that lacks the URL would disable a device in an old file, and report success. */
export function noteServed({ dataDirectory }: StoreLocation, { kind, name }: Database): void {
  if (kind === 'sqlite') return;
  try {
    mkdirSync(dataDirectory, { recursive: true, mode: 0o700 });
    writeFileSync(join(dataDirectory, MOVED), `${name}\n`, { mode: 0o600 });
  } catch {
    // Then no command can write a SQLite file there either.
  }
}
