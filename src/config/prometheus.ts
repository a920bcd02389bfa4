import { cacheSize, loginOf } from './peers.ts';
import { Reader } from './reader.ts';
import { TLS } from './schema.ts';
import { type Section, secret, setting } from './setting.ts';
import type { PrometheusSettings } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import { keyOf, policyOf, type Warn } from './tls.ts';
import { boolean, duration, host, integer, text } from './value-types.ts';

export const PROMETHEUS_PREFIX = 'HONO_RESOURCE_LIMITS_PROMETHEUS_BASED';

/** A CONNECT waits for the query, so even "no limit" needs one. */
const LONGEST_CONNECT_MS = 10_000;

export const PROMETHEUS = {
  HOST: setting(host, "Prometheus's host. Setting it makes tenants' [limits](limits.md) hold across instances"),
  PORT: setting(integer(1, 65_535), 'The port of its query API', '9090'),
  TLS_ENABLED: setting(boolean, 'Use HTTPS. A [trust store or a key](#keys-and-trust) also switches it on', 'false'),
  USERNAME: setting(text, 'The username, for HTTP Basic authentication'),
  PASSWORD: secret('The password for that username'),
  CREDENTIALS_PATH: setting(text, 'A file with the username and password'),
  CONNECT_TIMEOUT: setting(duration('ms'), 'How long connecting may take, including TLS. 0: 10 s', '1000'),
  QUERY_TIMEOUT: setting(duration('ms', 1), 'How long Prometheus may take to answer a query', '500'),
  CACHE_MIN_SIZE: setting(integer(0), '`CACHE_MAX_SIZE` is raised to at least this', '20'),
  CACHE_MAX_SIZE: setting(integer(0), '0 switches the cache of answers off. Any other size leaves it on', '1000'),
  CACHE_TIMEOUT: setting(
    duration('s', 1),
    'How long an answer is cached. Unset: 600 s, or 60 s in the `hono2` profile',
  ),
  CACHE_REFRESH_DIVISOR: setting(
    integer(1),
    'An answer that is in use is renewed after `CACHE_TIMEOUT` divided by this',
    '2',
  ),
} satisfies Section;

export function readPrometheus(
  entries: GivenSettings,
  defaultCacheTimeoutMs: number,
  warn: Warn,
): PrometheusSettings | undefined {
  const read = new Reader(entries, { ...PROMETHEUS, ...TLS }, PROMETHEUS_PREFIX);
  const host = read.get('HOST');
  if (host === undefined) return undefined;
  const clientKey = keyOf(read, warn)?.material;
  const usesTls = read.get('TLS_ENABLED') || read.has('TRUST_STORE_PATH') || clientKey !== undefined;
  const cacheTimeoutMs = read.get('CACHE_TIMEOUT') ?? defaultCacheTimeoutMs;
  return {
    host,
    port: read.get('PORT'),
    tls: usesTls ? { policy: policyOf(read, warn), verifyHostname: true, clientKey } : undefined,
    login: loginOf(read, warn),
    connectTimeoutMs: read.get('CONNECT_TIMEOUT') || LONGEST_CONNECT_MS,
    queryTimeoutMs: read.get('QUERY_TIMEOUT'),
    cacheSize: cacheSize(read.get('CACHE_MIN_SIZE'), read.get('CACHE_MAX_SIZE')),
    cacheTimeoutMs,
    cacheRefreshMs: cacheTimeoutMs / read.get('CACHE_REFRESH_DIVISOR'),
  };
}
