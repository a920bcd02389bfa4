// The interop suite runs the store's tests again, with MOORING_TEST_POSTGRES naming a server.
import { hash } from 'node:crypto';

const POSTGRES = process.env.MOORING_TEST_POSTGRES;

const databases = new Map();

/** Where the store of a data directory is. On PostgreSQL, each directory stands for a schema of its own. */
export async function locationOf(dataDirectory) {
  const databaseUrl = POSTGRES && (await databases.getOrInsertComputed(dataDirectory, createSchema));
  return { dataDirectory, databaseUrl };
}

/** The same for a command. */
export async function flagsOf(dataDirectory) {
  const { databaseUrl } = await locationOf(dataDirectory);
  return ['--data-dir', dataDirectory, ...(databaseUrl ? ['--database', databaseUrl] : [])];
}

async function createSchema(dataDirectory) {
  const name = `test_${hash('sha1', dataDirectory)}`;
  const client = new (await import('pg')).Client(POSTGRES);
  await client.connect();
  await client.query(`CREATE SCHEMA ${name}`).finally(() => client.end());
  return `${POSTGRES}?options=-csearch_path%3D${name}`;
}
