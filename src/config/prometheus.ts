import { cacheSize } from './peers.ts';
import { Reader } from './reader.ts';
import { type Section, setting } from './setting.ts';
import type { PrometheusSettings } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import type { Warn } from './tls.ts';
import { duration, host, integer } from './value-types.ts';

export const PROMETHEUS_PREFIX = 'HONO_RESOURCE_LIMITS_PROMETHEUS_BASED';

export const PROMETHEUS = {
  HOST: setting(host, "Set, tenants' [limits](limits.md) hold across instances"),
  PORT: setting(integer(1, 65_535), 'Of its query API', '9090'),
  CACHE_MIN_SIZE: setting(integer(0), 'A floor for the maximum', '20'),
  CACHE_MAX_SIZE: setting(integer(0), 'Cached answers. 0: no cache', '1000'),
  CACHE_TIMEOUT: setting(duration('s', 1), 'Of those answers. Unset: 600 s, or 60 s in the `hono2` profile'),
} satisfies Section;

export function readPrometheus(
  entries: GivenSettings,
  defaultCacheTimeoutMs: number,
  _warn: Warn,
): PrometheusSettings | undefined {
  const read = new Reader(entries, PROMETHEUS, PROMETHEUS_PREFIX);
  const host = read.get('HOST');
  if (host === undefined) return undefined;
  return {
    host,
    port: read.get('PORT'),
    cacheSize: cacheSize(read.get('CACHE_MIN_SIZE'), read.get('CACHE_MAX_SIZE')),
    cacheTimeoutMs: read.get('CACHE_TIMEOUT') ?? defaultCacheTimeoutMs,
  };
}
