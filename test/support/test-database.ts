// The interop suite runs the store's tests again, with MOORING_TEST_POSTGRES naming a server.
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';

const POSTGRES = process.env.MOORING_TEST_POSTGRES;

const databases = new Map();

/** Where the store of a data directory is. On PostgreSQL, each directory stands for a schema of its own. */
export function locationOf(dataDirectory) {
  return { dataDirectory, databaseUrl: POSTGRES && databases.getOrInsertComputed(dataDirectory, createSchema) };
}

function createSchema(dataDirectory) {
  const name = `test_${hash('sha1', dataDirectory)}`;
  execFileSync('psql', ['--command', `CREATE SCHEMA ${name}`, POSTGRES]);
  return `${POSTGRES}?options=-csearch_path%3D${name}`;
}
