import { networkInterfaces } from 'node:os';
import { UserError } from '../util/user-error.ts';
import { tokenSource } from './operator-token.ts';
import { Reader } from './reader.ts';
import { dataDirectory } from './runtime.ts';
import { HEALTH, MOORING, MQTT, QUARKUS_HTTP, TLS } from './schema.ts';
import type { HealthSettings, ListenAddress, MqttSettings } from './settings.ts';
import type { GivenSettings, Variables } from './sources.ts';
import { keyOf, policyOf, type Warn } from './tls.ts';

export function readMqttListeners(
  entries: GivenSettings,
  fallbackPlainPort: boolean,
  warn: Warn,
): Pick<MqttSettings, 'insecure' | 'secure' | 'webSocket' | 'secureWebSocket'> {
  const read = new Reader(entries, { ...MQTT, ...TLS }, 'HONO_MQTT');
  const key = keyOf(read, warn);
  const opensPlain = read.get('INSECURE_PORT_ENABLED') || read.has('INSECURE_PORT') || (fallbackPlainPort && !key);
  const insecure = opensPlain
    ? { host: read.get('INSECURE_PORT_BIND_ADDRESS'), port: read.get('INSECURE_PORT') }
    : undefined;
  const secure = key && {
    host: read.get('BIND_ADDRESS'),
    port: read.get('PORT'),
    keySource: key.source,
    policy: policyOf(read, warn),
  };
  const mooring = new Reader(entries, MOORING, 'MOORING');
  const on = (host: string, port: number | undefined): ListenAddress | undefined =>
    port === undefined ? undefined : { host, port };
  const webSocket = on(read.get('INSECURE_PORT_BIND_ADDRESS'), mooring.get('WS_PORT'));
  const secureWebSocket = on(read.get('BIND_ADDRESS'), mooring.get('WSS_PORT'));
  if (secureWebSocket && !secure) {
    throw new UserError(`${mooring.nameOf('WSS_PORT')} needs a key: set HONO_MQTT_KEY_PATH and HONO_MQTT_CERT_PATH`);
  }
  if (!insecure && !secure && !webSocket) {
    throw new UserError(
      'No MQTT port is open: set HONO_MQTT_INSECURE_PORT_ENABLED=true, or HONO_MQTT_KEY_PATH and HONO_MQTT_CERT_PATH',
    );
  }
  refuseSharedPort([
    [read.nameOf('PORT'), secure],
    [read.nameOf('INSECURE_PORT'), insecure],
    [mooring.nameOf('WS_PORT'), webSocket],
    [mooring.nameOf('WSS_PORT'), secureWebSocket],
  ]);
  return { insecure, secure, webSocket, secureWebSocket };
}

function refuseSharedPort(listeners: readonly (readonly [name: string, ListenAddress | undefined])[]): void {
  for (const [port, [first, second]] of Map.groupBy(listeners, ([, address]) => address?.port)) {
    if (port && first && second) throw new UserError(`${first[0]} and ${second[0]} are both ${port}: change one`);
  }
}

export function readHealth(entries: GivenSettings, env: Variables, warn: Warn): HealthSettings {
  const read = new Reader(entries, { ...HEALTH, ...TLS }, 'HONO_HEALTHCHECK');
  const quarkus = new Reader(entries, QUARKUS_HTTP, 'QUARKUS_HTTP');
  // Each of PM2's instances has counts of its own, so each must be scraped on a port of its own.
  const forInstance = (port: number): number => port && port + (Number(env.NODE_APP_INSTANCE) || 0);
  const key = keyOf(read, warn);
  const secure = key && {
    host: read.get('BIND_ADDRESS'),
    port: forInstance(read.get('PORT')),
    keySource: key.source,
    policy: { ...policyOf(read, warn), ca: undefined },
  };
  const insecure = {
    host:
      (read.has('INSECURE_PORT_BIND_ADDRESS') ? undefined : quarkus.get('HOST')) ??
      read.get('INSECURE_PORT_BIND_ADDRESS'),
    port: forInstance((read.has('INSECURE_PORT') ? undefined : quarkus.get('PORT')) ?? read.get('INSECURE_PORT')),
  };
  return {
    insecure: insecure.port !== 0 && insecure.port === secure?.port ? undefined : insecure,
    secure,
    livenessTimeoutMs: new Reader(entries, MQTT, 'HONO_MQTT').get('EVENT_LOOP_BLOCKED_CHECK_TIMEOUT'),
    tokenSource: tokenSource(entries, dataDirectory(env, entries)),
    trustsLoopback: new Reader(entries, MOORING, 'MOORING').get('TRUST_LOOPBACK') ?? false,
    hostLabel: env.HOSTNAME || localAddress() || 'localhost',
  };
}

function localAddress(): string | undefined {
  try {
    return Object.values(networkInterfaces())
      .flat()
      .find((address) => address?.family === 'IPv4' && !address.internal)?.address;
  } catch {
    // Some sandboxes forbid the question.
    return undefined;
  }
}
