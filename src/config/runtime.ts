import { availableParallelism, homedir, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { Reader } from './reader.ts';
import { exposedSecrets } from './redaction.ts';
import { HONO, MOORING, QUARKUS_LOG } from './schema.ts';
import type { RuntimeSettings } from './settings.ts';
import { activeProfiles, collect, type GivenSettings, type Variables } from './sources.ts';
import { isSecret } from './survey.ts';

const SHARDS_PER_LINK = 3;
const SHARDS_PER_REGISTRY_ACTOR = 2;
/** Measured with the `fleet` workloads, and rounded up. */
export const BASE_MEMORY_BYTES = 150e6;
export const BYTES_PER_DEVICE = { plain: 8e3, tls: 45e3 };
/** Of the process's limit, or of one actor's heap. The rest is for the traffic of the devices that are connected. */
export const MEMORY_FULL = 0.85;
export const MIN_CONNECTION_LIMIT = 100;

export function readRuntime(entries: GivenSettings, env: Variables): RuntimeSettings {
  const read = new Reader(entries, MOORING, 'MOORING');
  const hono = new Reader(entries, HONO, 'HONO');
  const cores = availableParallelism();
  const singleThread = read.get('SINGLE_THREAD') ?? (cores === 1 && !read.has('SHARDS'));
  const usefulShards = singleThread || cores <= 3 ? 1 : Math.floor((cores * 2) / 3);
  const shards = read.get('SHARDS') ?? Math.min(usefulShards, hono.get('APP_MAX_INSTANCES') || usefulShards);
  return {
    shards,
    links: Math.min(shards, read.get('LINKS') ?? Math.ceil(shards / SHARDS_PER_LINK)),
    registryActors: Math.min(shards, read.get('REGISTRY_ACTORS') ?? Math.ceil(shards / SHARDS_PER_REGISTRY_ACTOR)),
    maxBatchDelayMs: read.get('MAX_BATCH_DELAY'),
    memoryLimitBytes: (read.get('MEMORY_LIMIT') ?? 0) * 2 ** 20 || availableMemory(env),
    singleThread,
    dataDirectory: dataDirectory(env, entries),
    logLevel: read.get('LOG_LEVEL') ?? honoLogLevel(entries),
    logFormat: read.get('LOG_FORMAT'),
    exposedSecrets: exposedSecrets(entries, isSecret),
    startupTimeoutMs: hono.get('APP_STARTUP_TIMEOUT'),
    drainMs: read.get('DRAIN_TIME'),
  };
}

function honoLogLevel(entries: GivenSettings): RuntimeSettings['logLevel'] {
  const read = new Reader(entries, QUARKUS_LOG, 'QUARKUS_LOG');
  const levels = [read.get('CATEGORY__ORG_ECLIPSE_HONO__LEVEL'), read.get('LEVEL')];
  const profiles = activeProfiles(entries);
  const ofSpring = profiles.includes('trace') ? 'trace' : profiles.includes('dev') ? 'debug' : 'info';
  return levels.find((level) => level !== undefined && level !== 'inherit') ?? ofSpring;
}

export function dataDirectory(env: Variables, entries: GivenSettings = collect({ env })): string {
  const given = new Reader(entries, MOORING, 'MOORING').get('DATA_DIR');
  return resolve(given ?? join(env.XDG_DATA_HOME || join(homeDirectory(), '.local', 'share'), 'mooring'));
}

function homeDirectory(): string {
  try {
    return homedir();
  } catch {
    // The user id has no entry in /etc/passwd. Container runtimes give such a user this home.
    return '/';
  }
}

function availableMemory(env: Variables): number {
  const limits = [totalmem(), process.constrainedMemory(), Number(env.max_memory_restart)];
  return Math.min(...limits.filter((bytes) => bytes > 0));
}

export function connectionsForMemory(memoryBytes: number, usesTls: boolean): number {
  const fitting = (memoryBytes - BASE_MEMORY_BYTES) / BYTES_PER_DEVICE[usesTls ? 'tls' : 'plain'];
  return Math.max(MIN_CONNECTION_LIMIT, Math.floor(fitting));
}
