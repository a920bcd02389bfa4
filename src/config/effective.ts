// The settings that a running adapter has, by their documented names.
import type { EffectiveSetting } from '../observability/console-api.ts';
import { fold, type GivenSetting } from './given.ts';
import { PEER_PREFIXES } from './schema.ts';
import type { Peers, Settings } from './settings.ts';
import { DECLARED } from './survey.ts';

/**
 * `given` has its secrets masked. All else is a default of the schema, or a number or keyword that was worked out at
 * start-up, so no text is ever taken from `settings`.
 */
export function effectiveSettings(settings: Settings, given: readonly GivenSetting[]): EffectiveSetting[] {
  const derived = Object.entries(derivedValues(settings)).map(([name, value]) => ({ name, value: String(value) }));
  const set = given.map(({ name, value, origin }) => ({ name, value, origin }));
  const byName = new Map([...defaultsOf(settings), ...derived, ...set].map((row) => [fold(row.name), row]));
  const maxConnections = byName.get(fold('HONO_MQTT_MAX_CONNECTIONS'));
  if (maxConnections?.value === '0') maxConnections.value = String(settings.mqtt.maxConnections);
  return [...byName.values()].sort((a, b) => a.name.localeCompare(b.name, 'en'));
}

function defaultsOf({ peers }: Settings): { name: string; value: string }[] {
  // The command connection takes what it lacks from the messaging one, so it has no defaults of its own.
  const used = Object.entries(PEER_PREFIXES).filter(([peer]) => peer !== 'command' && peers[peer as keyof Peers]);
  const prefixes = ['', 'HONO_MQTT', 'HONO_HEALTH_CHECK', ...used.map(([, prefix]) => prefix)];
  return DECLARED.flatMap(({ prefix, name, default: value }) =>
    value && prefixes.includes(prefix) && /^(HONO|MOORING)_/.test(name) ? [{ name, value }] : [],
  );
}

function derivedValues(settings: Settings): Record<string, string | number | boolean> {
  const { profile, registryNotifications, mqtt, health, peers, runtime } = settings;
  const tlsOfPeers = Object.entries(PEER_PREFIXES).flatMap(([peer, prefix]) =>
    peers[peer as keyof Peers]?.tls ? [[`${prefix}_TLS_ENABLED`, true]] : [],
  );
  return {
    MOORING_PROFILE: profile,
    MOORING_REGISTRY_NOTIFICATIONS: registryNotifications,
    MOORING_SHARDS: runtime.shards,
    MOORING_LINKS: runtime.links,
    MOORING_REGISTRY_ACTORS: runtime.registryActors,
    MOORING_COMMAND_ACTORS: runtime.commandActors,
    MOORING_SINGLE_THREAD: runtime.singleThread,
    MOORING_MEMORY_LIMIT: Math.round(runtime.memoryLimitBytes / 2 ** 20),
    MOORING_LOG_LEVEL: runtime.logLevel,
    HONO_MQTT_INSECURE_PORT_ENABLED: mqtt.insecure !== undefined,
    ...(health.insecure && { HONO_HEALTH_CHECK_INSECURE_PORT: health.insecure.port }),
    ...Object.fromEntries(tlsOfPeers),
  };
}
