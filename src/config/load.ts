import { UserError } from '../util/user-error.ts';
import { readCommandRouting } from './command-routing.ts';
import type { GivenSetting } from './given.ts';
import { KeptFiles } from './kept-files.ts';
import { readHealth, readMqttListeners } from './listeners.ts';
import { connectionsForMemory } from './memory.ts';
import { readKafka, readMapperEndpoints } from './open-names.ts';
import { isConfigured, readPeers, readPrometheus } from './peers.ts';
import { readPod } from './pod.ts';
import { type Redact, redactorFor } from './redaction.ts';
import { readRuntime } from './runtime.ts';
import { GENERAL, INPUTS, MAPPING, MQTT } from './schema.ts';
import { Reader } from './setting.ts';
import type { Settings } from './settings.ts';
import { collect, type Sources } from './sources.ts';
import { givenSettings, isSecret, unknownNameWarnings, validate } from './survey.ts';
import { readTracing } from './tracing.ts';
import { duration, MAX_INT } from './value-types.ts';

export interface LoadedSettings {
  readonly settings: Settings;
  /** The files that they name. */
  readonly files: KeptFiles;
  readonly warnings: readonly string[];
  /** What was set, with secrets masked. */
  readonly given: readonly GivenSetting[];
  /** For whatever else is printed about the settings. */
  readonly redact: Redact;
}

/** Throws a `UserError` that names the setting to change. */
export function loadSettings(sources: Sources, entries = collect(sources), files = new KeptFiles()): LoadedSettings {
  const warnings = new Set(unknownNameWarnings(entries));
  const redact = redactorFor(entries, isSecret);
  try {
    validate(entries);
    const settings = files.use(() => resolve(new Reader(entries, (message) => warnings.add(message)), sources));
    return { settings, files, warnings: redact([...warnings]), given: redact(givenSettings(entries)), redact };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    // A misspelt name is often the real cause.
    throw new UserError(redact(warnings.size > 0 ? `${error.message}. Note: ${[...warnings][0]}` : error.message));
  }
}

function resolve(read: Reader, { env, fallbackPlainPort = false }: Sources): Settings {
  const { entries, warn } = read;
  const profile = read.get(GENERAL.profile) ?? (isConfigured(entries, 'commandRouter') ? 'hono2' : 'hono1');
  const isHono2 = profile === 'hono2';
  const runtime = readRuntime(entries, env);
  const listeners = readMqttListeners(read, fallbackPlainPort);
  const kafka = readKafka(read);
  const usesAmqp = !read.get(INPUTS.amqpDisabled) && (isConfigured(entries, 'messaging') || (!isHono2 && !kafka));
  if (!usesAmqp && !kafka) {
    throw new UserError(
      'No messaging network: set HONO_MESSAGING_HOST or hono.kafka.commonClientConfig.bootstrap.servers',
    );
  }
  const health = readHealth(read, env);
  const peers = readPeers(entries, usesAmqp, warn, health.tokenSource);
  const commandRouting = readCommandRouting(read, profile, peers);
  // Hono's only setting of the duration type, whose bare number Spring and Quarkus read in different units.
  const idleTimeout = { ...MQTT.tenantIdleTimeoutMs, type: duration(isHono2 ? 's' : 'ms', 0, Infinity) };
  return {
    ...read.all(GENERAL),
    profile,
    dialect: isHono2 ? 'hono2' : 'hono1',
    registryNotifications: read.get(GENERAL.registryNotifications) ?? isHono2,
    mqtt: {
      ...read.all(MQTT),
      ...listeners,
      maxConnections:
        read.get(MQTT.maxConnections) || connectionsForMemory(runtime.memoryLimitBytes, listeners.secure !== undefined),
      tenantIdleTimeoutMs: Math.min(MAX_INT, read.get(idleTimeout)),
    },
    peers,
    kafka,
    commandRouting,
    prometheus: readPrometheus(read, isHono2 ? 60_000 : 600_000),
    tracing: readTracing(read),
    mapping: { ...read.all(MAPPING), endpoints: readMapperEndpoints(read) },
    health,
    // A router that the settings name is told of all subscriptions by one actor.
    runtime: commandRouting.scheme === 'command-router' ? { ...runtime, commandActors: 1 } : runtime,
    pod: peers.commandRouter && readPod(env),
  };
}
