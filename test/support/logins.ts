import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { peerSettings, registrySettings, startAdapter } from './adapter.ts';
import { connectDevice } from './device.ts';
import { startFakeNetwork } from './fake-network.ts';
import { startFakeRegistry } from './fake-registry.ts';
import { issue } from './pki.ts';
import { scratchDirectory } from './scratch-directory.ts';

/** A fake registry and network, and a way to start adapters on them. */
export async function startFakePeers(t, registryOptions) {
  const [registry, network] = await Promise.all([startFakeRegistry(t, registryOptions), startFakeNetwork(t)]);
  const settings = { ...registrySettings(registry.port), ...peerSettings('MESSAGING', network.port) };
  return { registry, network, start: (more, options) => startAdapter(t, { ...settings, ...more }, options) };
}

/** Resolves to the CONNACK's return code. An accepted device stays connected until the test ends. */
export function connackOf(t, port, tenantId, deviceId, options) {
  const codeOf = (error) => (Number.isInteger(error.code) ? error.code : error.message);
  return connectDevice(t, port, tenantId, deviceId, options).then(() => 0, codeOf);
}

/** Settings for a self-signed key under a prefix such as `HONO_MQTT`, and the `ca` with which a client trusts it. */
export function serverKey(t, prefix) {
  const { key, cert } = issue('localhost');
  const path = join(scratchDirectory(t), 'server.pem');
  writeFileSync(path, key + cert);
  return { ca: cert, settings: { [`${prefix}_KEY_PATH`]: path, [`${prefix}_CERT_PATH`]: path, [`${prefix}_PORT`]: 0 } };
}

/** A limit on duration or volume that took effect an hour ago, in a period that no test outlasts. */
export function quota(maximum) {
  const since = new Date(Date.now() - 3_600_000).toISOString();
  return { ...maximum, 'effective-since': since, period: { mode: 'days', 'no-of-days': 30 } };
}

/** Settings that open a free port for each of MQTT, MQTT over TLS, and WebSocket with and without TLS. */
export function allPorts(t) {
  return { ...serverKey(t, 'HONO_MQTT').settings, MOORING_WS_PORT: 0, MOORING_WSS_PORT: 0 };
}
