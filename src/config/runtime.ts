import { availableParallelism, homedir, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { Reader } from './reader.ts';
import { HONO, MOORING } from './schema.ts';
import type { RuntimeSettings } from './settings.ts';
import { activeProfiles, collect, type GivenSettings, type Variables } from './sources.ts';

const SHARDS_PER_LINK = 3;
const BASE_MEMORY_BYTES = 100e6;
const BYTES_PER_CONNECTION = 20e3;
const MIN_CONNECTION_LIMIT = 100;

export function readRuntime(entries: GivenSettings, env: Variables): RuntimeSettings {
  const read = new Reader(entries, MOORING, 'MOORING');
  const hono = new Reader(entries, HONO, 'HONO');
  const cores = availableParallelism();
  const singleThread = read.get('SINGLE_THREAD') ?? (cores === 1 && !read.has('SHARDS'));
  const usefulShards = singleThread || cores <= 3 ? 1 : Math.floor((cores * 2) / 3);
  const shards = read.get('SHARDS') ?? Math.min(usefulShards, hono.get('APP_MAX_INSTANCES') || usefulShards);
  const profiles = activeProfiles(entries);
  return {
    shards,
    links: Math.min(shards, read.get('LINKS') ?? Math.ceil(shards / SHARDS_PER_LINK)),
    singleThread,
    dataDirectory: dataDirectory(env, entries),
    logLevel:
      read.get('LOG_LEVEL') ?? (profiles.includes('trace') ? 'trace' : profiles.includes('dev') ? 'debug' : 'info'),
    logFormat: read.get('LOG_FORMAT'),
    startupTimeoutMs: hono.get('APP_STARTUP_TIMEOUT'),
    drainMs: read.get('DRAIN_TIME'),
  };
}

export function dataDirectory(env: Variables, entries: GivenSettings = collect({ env })): string {
  const given = new Reader(entries, MOORING, 'MOORING').get('DATA_DIR');
  return resolve(given ?? join(env.XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'mooring'));
}

/** Hono's formula, applied to the memory that the process may use. */
export function connectionsForMemory(): number {
  const memory = Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
  return Math.max(MIN_CONNECTION_LIMIT, Math.floor((memory - BASE_MEMORY_BYTES) / BYTES_PER_CONNECTION));
}
