import { readHealth } from '../../config/listeners.ts';
import { Reader } from '../../config/reader.ts';
import { MOORING, MQTT } from '../../config/schema.ts';
import type { GivenSettings, Variables } from '../../config/sources.ts';
import { isLoopback } from '../../util/loopback.ts';
import type { Access } from '../access.ts';

/**
 * Which parts of a sandbox serve callers on this machine without a login. By default all do while no port is open to
 * other machines, except those for which the user has configured a secret.
 */
export function loopbackTrust(
  given: GivenSettings,
  env: Variables,
  { host, login }: Access,
): Record<'network' | 'registry' | 'console', boolean> {
  const mooring = new Reader(given, MOORING, 'MOORING');
  const mqtt = new Reader(given, MQTT, 'HONO_MQTT');
  const { insecure, secure } = readHealth(given, env, () => {});
  const hosts = [host, mqtt.get('INSECURE_PORT_BIND_ADDRESS'), mqtt.get('BIND_ADDRESS'), insecure?.host, secure?.host];
  const isPrivate = hosts.every((one) => one === undefined || isLoopback(one));
  const trust = (secret: unknown): boolean => mooring.get('TRUST_LOOPBACK') ?? (isPrivate && secret === undefined);
  const token = mooring.get('STATUS_TOKEN');
  return { network: trust(login), registry: trust(login ?? token), console: trust(token) };
}
