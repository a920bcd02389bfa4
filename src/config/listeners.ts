import { networkInterfaces } from 'node:os';
import { UserError } from '../util/user-error.ts';
import type { Variables } from './given.ts';
import { dataDirectory, tokenSource } from './runtime.ts';
import { HEALTH, HEALTH_PORTS, INPUTS, MQTT_PORTS } from './schema.ts';
import type { Reader } from './setting.ts';
import type { HealthSettings, ListenAddress, MqttSettings } from './settings.ts';
import { keyOf, policyOf } from './tls.ts';

export function readMqttListeners(
  read: Reader,
  fallbackPlainPort: boolean,
): Pick<MqttSettings, 'insecure' | 'secure' | 'webSocket' | 'secureWebSocket'> {
  const { plainEnabled, plainHost, plainPort, tlsHost, tlsPort, wsPort, wssPort } = read.all(MQTT_PORTS);
  const tls = read.under('HONO_MQTT');
  const key = keyOf(tls);
  const opensPlain = plainEnabled || read.has(MQTT_PORTS.plainPort) || (fallbackPlainPort && !key);
  const insecure = opensPlain ? { host: plainHost, port: plainPort } : undefined;
  const secure = key && { host: tlsHost, port: tlsPort, keySource: key.source, policy: policyOf(tls) };
  const webSocket = wsPort === undefined ? undefined : { host: plainHost, port: wsPort };
  const secureWebSocket = wssPort === undefined ? undefined : { host: tlsHost, port: wssPort };
  if (secureWebSocket && !secure) {
    throw new UserError(
      `${read.nameOf(MQTT_PORTS.wssPort)} needs a key: set HONO_MQTT_KEY_PATH and HONO_MQTT_CERT_PATH`,
    );
  }
  if (!insecure && !secure && !webSocket) {
    throw new UserError(
      'No MQTT port is open: set HONO_MQTT_INSECURE_PORT_ENABLED=true, or HONO_MQTT_KEY_PATH and HONO_MQTT_CERT_PATH',
    );
  }
  refuseSharedPort([
    [read.nameOf(MQTT_PORTS.tlsPort), secure],
    [read.nameOf(MQTT_PORTS.plainPort), insecure],
    [read.nameOf(MQTT_PORTS.wsPort), webSocket],
    [read.nameOf(MQTT_PORTS.wssPort), secureWebSocket],
  ]);
  return { insecure, secure, webSocket, secureWebSocket };
}

function refuseSharedPort(listeners: readonly (readonly [name: string, ListenAddress | undefined])[]): void {
  for (const [port, [first, second]] of Map.groupBy(listeners, ([, address]) => address?.port)) {
    if (port && first && second) throw new UserError(`${first[0]} and ${second[0]} are both ${port}: change one`);
  }
}

export function readHealth(read: Reader, env: Variables): HealthSettings {
  const own = read.under('HONO_HEALTHCHECK');
  const { plainHost, plainPort, tlsHost, tlsPort } = own.all(HEALTH_PORTS);
  // Each of PM2's instances has counts of its own, so each must be scraped on a port of its own.
  const forInstance = (port: number): number => port && port + (Number(env.NODE_APP_INSTANCE) || 0);
  const key = keyOf(own);
  const secure = key && {
    host: tlsHost,
    port: forInstance(tlsPort),
    keySource: key.source,
    policy: { ...policyOf(own), ca: undefined },
  };
  const host = own.given(HEALTH_PORTS.plainHost) ?? read.get(INPUTS.quarkusHost) ?? plainHost;
  const port = forInstance(own.given(HEALTH_PORTS.plainPort) ?? read.get(INPUTS.quarkusPort) ?? plainPort);
  return {
    ...read.all(HEALTH),
    insecure: port !== 0 && port === secure?.port ? undefined : { host, port },
    secure,
    tokenSource: tokenSource(read.entries, dataDirectory(env, read.entries)),
    trustsLoopback: read.get(HEALTH.trustsLoopback) ?? false,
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
