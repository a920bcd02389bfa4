import { UserError } from '../util/user-error.ts';
import { readCommandRouting } from './command-routing.ts';
import { KeptFiles } from './kept-files.ts';
import { readHealth, readMqttListeners } from './listeners.ts';
import { readKafka, readMapperEndpoints } from './open-names.ts';
import { tokenSource, withTokenSource } from './operator-token.ts';
import { isConfigured, readPeers } from './peers.ts';
import { readPod } from './pod.ts';
import { readPrometheus } from './prometheus.ts';
import { Reader } from './reader.ts';
import { type Redact, redactorFor } from './redaction.ts';
import { connectionsForMemory, readRuntime } from './runtime.ts';
import { HONO, MOORING, MQTT } from './schema.ts';
import type { MqttSettings, Settings } from './settings.ts';
import { collect, type GivenSetting, type GivenSettings, type Sources } from './sources.ts';
import { givenSettings, isSecret, unknownNameWarnings, validate } from './survey.ts';
import type { Warn } from './tls.ts';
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
  const unknownNames = unknownNameWarnings(entries);
  const warnings = new Set(unknownNames);
  const redact = redactorFor(entries, isSecret);
  try {
    validate(entries);
    const settings = files.use(() => resolve(entries, sources, (message) => warnings.add(message)));
    return { settings, files, warnings: redact([...warnings]), given: redact(givenSettings(entries)), redact };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    // A misspelt name is often the real cause.
    throw new UserError(redact(warnings.size > 0 ? `${error.message}. Note: ${[...warnings][0]}` : error.message));
  }
}

function resolve(entries: GivenSettings, { env, fallbackPlainPort = false }: Sources, warn: Warn): Settings {
  const mooring = new Reader(entries, MOORING, 'MOORING');
  const hono = new Reader(entries, HONO, 'HONO');
  const profile = mooring.get('PROFILE') ?? (isConfigured(entries, 'commandRouter') ? 'hono2' : 'hono1');
  const isHono2 = profile === 'hono2';
  const runtime = readRuntime(entries, env);
  const mqtt = readMqtt(entries, isHono2, fallbackPlainPort, runtime.memoryLimitBytes, warn);
  const kafka = hono.get('APP_KAFKA_MESSAGING_DISABLED') ? undefined : readKafka(entries);
  const usesAmqp =
    !hono.get('APP_AMQP_MESSAGING_DISABLED') && (isConfigured(entries, 'messaging') || (!isHono2 && !kafka));
  if (!usesAmqp && !kafka) {
    throw new UserError(
      'No messaging network: set HONO_MESSAGING_HOST or hono.kafka.commonClientConfig.bootstrap.servers',
    );
  }
  const producer = hono.get('CONNECTION_EVENTS_PRODUCER').toLowerCase();
  const peers = withTokenSource(readPeers(entries, usesAmqp, warn), tokenSource(entries, runtime.dataDirectory));
  return {
    profile,
    dialect: isHono2 ? 'hono2' : 'hono1',
    mqtt,
    peers,
    kafka,
    commandRouting: readCommandRouting(entries, profile, peers, warn),
    connectionEvents: producer === 'logging' || producer === 'events' ? producer : 'none',
    registryNotifications: mooring.get('REGISTRY_NOTIFICATIONS') ?? isHono2,
    registryGraceMs: mooring.get('REGISTRY_GRACE'),
    prometheus: readPrometheus(entries, isHono2 ? 60_000 : 600_000, warn),
    tracing: readTracing(entries, warn),
    mapping: {
      endpoints: readMapperEndpoints(entries),
      protoFiles: mooring.get('PROTO_FILES') ?? [],
      protoPath: mooring.get('PROTO_PATH'),
    },
    health: readHealth(entries, env, warn),
    runtime,
    pod: peers.commandRouter && readPod(env),
  };
}

function readMqtt(
  entries: GivenSettings,
  isHono2: boolean,
  fallbackPlainPort: boolean,
  memoryBytes: number,
  warn: Warn,
): MqttSettings {
  const read = new Reader(entries, MQTT, 'HONO_MQTT');
  const mooring = new Reader(entries, MOORING, 'MOORING');
  const listeners = readMqttListeners(entries, fallbackPlainPort, warn);
  return {
    ...listeners,
    proxies: mooring.get('PROXY_FROM') ?? [],
    tcpKeepAliveMs: mooring.get('TCP_KEEPALIVE'),
    ticketLifetimeMs: mooring.get('TLS_TICKET_LIFETIME'),
    sni: read.get('SNI'),
    authenticationRequired: read.get('AUTHENTICATION_REQUIRED'),
    singleTenant: read.get('SINGLE_TENANT'),
    maxPayloadSize: read.get('MAX_PAYLOAD_SIZE'),
    maxConnections: read.get('MAX_CONNECTIONS') || connectionsForMemory(memoryBytes, listeners.secure !== undefined),
    maxPendingConnections: mooring.get('MAX_PENDING_CONNECTIONS'),
    connectTimeoutMs: mooring.get('CONNECT_TIMEOUT'),
    commandAckTimeoutMs: read.get('COMMAND_ACK_TIMEOUT'),
    tenantIdleTimeoutMs: tenantIdleTimeout(entries, isHono2 ? 's' : 'ms'),
    defaultsEnabled: read.get('DEFAULTS_ENABLED'),
    jmsVendorProperties: read.get('JMS_VENDOR_PROPS_ENABLED'),
    forwardUserProperties: mooring.get('FORWARD_USER_PROPERTIES'),
    wills: mooring.get('WILLS'),
    clientIdTakeover: mooring.get('CLIENT_ID_TAKEOVER'),
    maxBcryptCost: mooring.get('MAX_BCRYPT_COST'),
  };
}

/** Hono's only setting of the duration type, whose bare number Spring and Quarkus read in different units. */
function tenantIdleTimeout(entries: GivenSettings, bareUnit: 'ms' | 's'): number {
  const type = duration(bareUnit, 0, Number.POSITIVE_INFINITY);
  const section = { TENANT_IDLE_TIMEOUT: { ...MQTT.TENANT_IDLE_TIMEOUT, type } };
  return Math.min(MAX_INT, new Reader(entries, section, 'HONO_MQTT').get('TENANT_IDLE_TIMEOUT'));
}
