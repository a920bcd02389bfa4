import { chmodSync, closeSync, mkdirSync, openSync, statSync } from 'node:fs';
import { dirname } from 'node:path';

/** SQLite gives these the permissions that the database has when it makes them. */
const SUFFIXES = ['', '-wal', '-shm', '-journal'];

/** Makes an empty database that only its owner can read, or takes an existing one away from everybody else. */
export function ensurePrivateDatabase(path: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    // Never opened if it exists: closing any descriptor of a file drops all of this process's locks on it.
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    for (const suffix of SUFFIXES) makePrivate(path + suffix);
  }
}

/** For a file of ours that is open to all, as after a copy. One that is shared only with a group is meant to be. */
export function makePrivate(path: string): void {
  try {
    if ((statSync(path).mode & 0o007) !== 0) chmodSync(path, 0o600);
  } catch {
    // It is gone, or is not ours to change.
  }
}
