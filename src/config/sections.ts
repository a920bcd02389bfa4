import { COMMAND_ROUTING } from './command-routing.ts';
import { PROMETHEUS, PROMETHEUS_PREFIX } from './prometheus.ts';
import { HEALTH, HONO, MOORING, MQTT, PEER, PEER_PREFIXES, QUARKUS_HTTP, QUARKUS_LOG, TLS } from './schema.ts';
import type { Section } from './setting.ts';
import { TRACING } from './tracing.ts';

/** The sections under each fixed prefix. */
export const SECTIONS: readonly (readonly [prefix: string, Section])[] = [
  ['MOORING', { ...MOORING, ...COMMAND_ROUTING }],
  ['', TRACING],
  ['HONO', HONO],
  ['HONO_MQTT', { ...MQTT, ...TLS }],
  ['HONO_HEALTH_CHECK', { ...HEALTH, ...TLS }],
  ['QUARKUS_HTTP', QUARKUS_HTTP],
  ['QUARKUS_LOG', QUARKUS_LOG],
  [PROMETHEUS_PREFIX, { ...PROMETHEUS, ...TLS }],
  ...Object.values(PEER_PREFIXES).map((prefix) => [prefix, { ...PEER, ...TLS }] as const),
];
