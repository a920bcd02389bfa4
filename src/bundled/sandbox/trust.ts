import { readHealth } from '../../config/listeners.ts';
import { HEALTH, MQTT_PORTS } from '../../config/schema.ts';
import { Reader } from '../../config/setting.ts';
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
  const read = new Reader(given);
  const { plainHost, tlsHost } = read.all(MQTT_PORTS);
  const { insecure, secure, tokenSource } = readHealth(read, env);
  const hosts = [host, plainHost, tlsHost, insecure?.host, secure?.host];
  const isPrivate = hosts.every((one) => one === undefined || isLoopback(one));
  const trust = (secret: unknown): boolean => read.get(HEALTH.trustsLoopback) ?? (isPrivate && secret === undefined);
  const token = tokenSource.configured;
  return { network: trust(login), registry: trust(login ?? token), console: trust(token) };
}
