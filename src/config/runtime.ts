import { availableParallelism, homedir, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import type { GivenSettings, Variables } from './given.ts';
import { exposedSecrets } from './redaction.ts';
import { INPUTS, RUNTIME } from './schema.ts';
import { Reader } from './setting.ts';
import type { RuntimeSettings, TokenSource } from './settings.ts';
import { activeProfiles, collect } from './sources.ts';
import { isSecret } from './survey.ts';

const SHARDS_PER_LINK = 3;
const SHARDS_PER_REGISTRY_ACTOR = 2;
const SHARDS_PER_COMMAND_ACTOR = 3;

export function readRuntime(entries: GivenSettings, env: Variables): RuntimeSettings {
  const read = new Reader(entries);
  const given = read.all(RUNTIME);
  const cores = availableParallelism();
  const singleThread = given.singleThread ?? (cores === 1 && given.shards === undefined);
  const usefulShards = singleThread || cores <= 3 ? 1 : Math.floor((cores * 2) / 3);
  const shards = given.shards ?? Math.min(usefulShards, read.get(INPUTS.maxShards) || usefulShards);
  return {
    ...given,
    shards,
    links: Math.min(shards, given.links ?? Math.ceil(shards / SHARDS_PER_LINK)),
    registryActors: Math.min(shards, given.registryActors ?? Math.ceil(shards / SHARDS_PER_REGISTRY_ACTOR)),
    commandActors: Math.min(shards, given.commandActors ?? Math.ceil(shards / SHARDS_PER_COMMAND_ACTOR)),
    memoryLimitBytes: given.memoryLimitBytes ?? availableMemory(env),
    singleThread,
    dataDirectory: dataDirectory(env, entries),
    logLevel: given.logLevel ?? honoLogLevel(read),
    exposedSecrets: exposedSecrets(entries, isSecret),
  };
}

function honoLogLevel(read: Reader): RuntimeSettings['logLevel'] {
  const levels = [read.get(INPUTS.honoLogLevel), read.get(INPUTS.rootLogLevel)];
  const profiles = activeProfiles(read.entries);
  const ofSpring = profiles.includes('trace') ? 'trace' : profiles.includes('dev') ? 'debug' : 'info';
  return levels.find((level) => level !== undefined && level !== 'inherit') ?? ofSpring;
}

export function dataDirectory(env: Variables, entries: GivenSettings = collect({ env })): string {
  const given = new Reader(entries).get(RUNTIME.dataDirectory);
  return resolve(given ?? join(env.XDG_DATA_HOME || join(homeDirectory(), '.local', 'share'), 'mooring'));
}

export function tokenSource(entries: GivenSettings, dataDirectory: string): TokenSource {
  return { configured: new Reader(entries).get(INPUTS.operatorToken), path: join(dataDirectory, 'operator-token') };
}

export function databaseUrl(entries: GivenSettings): string | undefined {
  return new Reader(entries).get(INPUTS.databaseUrl);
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
