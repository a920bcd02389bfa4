// The services that Mooring connects to: its AMQP peers and Prometheus.
import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';
import { readBytes } from './files.ts';
import type { GivenSettings } from './given.ts';
import { parseCredentials } from './properties.ts';
import * as schema from './schema.ts';
import { Reader, type Warn } from './setting.ts';
import type {
  Broker,
  ListenAddress,
  PeerSettings,
  Peers,
  PeerTls,
  PrometheusSettings,
  TokenSource,
} from './settings.ts';
import { decodeUnicode } from './text.ts';
import { keyOf, policyOf } from './tls.ts';

const { CLIENT, INPUTS, PEER, PEER_INPUTS, PEER_PREFIXES, RECONNECT, TLS } = schema;
const FIRST_CREDIT_TIMEOUT_MS = 1000;
/** Devices' messages wait for the network, so an attach may take as long as they do, and it is redialled often. */
const NETWORK_DEFAULTS = { linkTimeoutMs: 30_000, maxDelayMs: 1000 };
/** Before it answers a tenant's first registration, the router has Kafka's consumer group take on the tenant's topic. */
const ROUTER_REQUEST_TIMEOUT_MS = 10_000;
/** Logins fail and changes wait while a registry hangs, so one that has a backup is given up early. */
const IDLE_TIMEOUT_WITH_BACKUP_MS = 3000;

export function isConfigured(entries: GivenSettings, peer: keyof Peers): boolean {
  const read = new Reader(entries).under(PEER_PREFIXES[peer]);
  return read.has(PEER.host) || read.has(PEER.port);
}

/** Each gets `tokenSource`, since any may turn out to be a bundled service on this machine. */
export function readPeers(entries: GivenSettings, usesAmqp: boolean, warn: Warn, tokenSource?: TokenSource): Peers {
  const read = new Reader(entries, warn);
  const of = (...peers: (keyof Peers)[]): Reader => read.under(...peers.map((peer) => PEER_PREFIXES[peer]));
  const broker = read.get(INPUTS.broker);
  const first = { host: of('tenant').get(PEER.host), port: of('tenant').get(PEER.port) };
  const registry = [first, ...withPort(read.get(INPUTS.registryBackups), first.port)];
  const service = (peer: keyof Peers): PeerSettings => ({ ...readService(of(peer), registry), tokenSource });
  const network = (...peers: (keyof Peers)[]): PeerSettings => ({ ...readNetwork(of(...peers), broker), tokenSource });
  const messaging = usesAmqp ? network('messaging') : undefined;
  if (broker !== undefined && !usesAmqp) warn('MOORING_BROKER has no effect without an AMQP messaging network');
  const tunesCommand = schema.PEER_SECTIONS.flatMap(Object.values).some((setting) => of('command').has(setting));
  const fallback: (keyof Peers)[] = isConfigured(entries, 'command') ? [] : ['messaging'];
  const requestTimeoutMs = of('commandRouter').given(PEER.requestTimeoutMs) ?? ROUTER_REQUEST_TIMEOUT_MS;
  return {
    messaging,
    command: messaging && (tunesCommand ? network('command', ...fallback) : messaging),
    tenant: service('tenant'),
    registration: service('registration'),
    credentials: service('credentials'),
    deviceConnection: isConfigured(entries, 'deviceConnection') ? service('deviceConnection') : undefined,
    commandRouter: isConfigured(entries, 'commandRouter')
      ? { ...service('commandRouter'), requestTimeoutMs }
      : undefined,
  };
}

/** A service at one of the registry's addresses is part of the registry, and has the others as backups. */
function readService(read: Reader, registry: readonly ListenAddress[]): PeerSettings {
  const peer = readPeer(read);
  const isAt = (address: ListenAddress) => (other: ListenAddress) =>
    address.port === other.port && address.host.toLowerCase() === other.host.toLowerCase();
  const backups = [...(peer.backups ?? [])];
  for (const address of registry.some(isAt(peer)) ? registry : []) {
    if (![peer, ...backups].some(isAt(address))) backups.push(address);
  }
  if (backups.length === 0) return peer;
  return { ...peer, backups, idleTimeoutMs: read.given(PEER.idleTimeoutMs) ?? IDLE_TIMEOUT_WITH_BACKUP_MS };
}

function withPort(hosts: readonly { host: string; port: number | undefined }[], usual: number): ListenAddress[] {
  return hosts.map(({ host, port = usual }) => ({ host, port }));
}

function readNetwork(read: Reader, broker: Broker | 'none' | undefined): PeerSettings {
  const peer = readPeer(read);
  if (broker?.startsWith('rabbitmq') && peer.addressRewrite?.replacement.startsWith('/')) {
    throw new UserError(
      `${read.nameOf(PEER_INPUTS.rewriteRule)} makes RabbitMQ's addresses, and so does MOORING_BROKER: remove one of them`,
    );
  }
  const unlessGiven = peer.addressRewrite === undefined ? 'auto' : undefined;
  return {
    ...peer,
    broker: broker === 'none' ? undefined : (broker ?? unlessGiven),
    linkTimeoutMs: read.given(PEER.linkTimeoutMs) ?? NETWORK_DEFAULTS.linkTimeoutMs,
    reconnect: { ...peer.reconnect, maxDelayMs: read.given(RECONNECT.maxDelayMs) ?? NETWORK_DEFAULTS.maxDelayMs },
  };
}

function readPeer(read: Reader): PeerSettings {
  const peer = read.all(PEER);
  const { backups, verifyHostname, minCacheSize } = read.all(PEER_INPUTS);
  const login = loginOf(read);
  return {
    ...peer,
    backups: withPort(backups, peer.port),
    login,
    tls: tlsOf(read, verifyHostname, login ? undefined : keyOf(read)?.material),
    addressRewrite: rewriteRuleOf(read),
    reconnect: read.all(RECONNECT),
    firstCreditTimeoutMs: read.given(PEER.sendTimeoutMs) ?? FIRST_CREDIT_TIMEOUT_MS,
    cacheSize: peer.cacheSize && Math.max(minCacheSize, peer.cacheSize),
  };
}

export function readPrometheus(root: Reader, defaultCacheTimeoutMs: number): PrometheusSettings | undefined {
  const read = root.under(schema.PROMETHEUS_PREFIX);
  const { host, cacheTimeoutMs: timeoutMs = defaultCacheTimeoutMs, ...declared } = read.all(schema.PROMETHEUS);
  if (host === undefined) return undefined;
  const { cacheSize, refreshDivisor } = read.all(schema.PROMETHEUS_INPUTS);
  const cacheTimeoutMs = cacheSize === 0 ? 0 : timeoutMs;
  const tls = tlsOf(read, true, keyOf(read)?.material);
  return {
    ...declared,
    host,
    tls,
    login: loginOf(read),
    cacheTimeoutMs,
    cacheRefreshMs: cacheTimeoutMs / refreshDivisor,
  };
}

function tlsOf(read: Reader, verifyHostname: boolean, clientKey: PeerTls['clientKey']): PeerTls | undefined {
  const usesTls = read.get(CLIENT.tlsEnabled) || read.has(TLS.trustStorePath) || clientKey !== undefined;
  return usesTls ? { policy: policyOf(read), verifyHostname, clientKey } : undefined;
}

function loginOf(read: Reader): PeerSettings['login'] {
  const { username, password, credentialsPath: path } = read.all(CLIENT);
  if (username && password) return { username, password };
  if (username || password)
    read.warn(`${read.nameOf(CLIENT.username)} and ${read.nameOf(CLIENT.password)} have no effect unless both are set`);
  if (username || password || path === undefined) return undefined;
  // As in Hono, a file that is absent or empty means that there is no login.
  const withoutLogin = (cause: string): undefined =>
    void read.warn(`${read.nameOf(CLIENT.credentialsPath)}: ${cause}; connecting without a login`);
  let bytes: Buffer;
  try {
    bytes = readBytes(path);
  } catch (error) {
    return withoutLogin(messageOf(error));
  }
  return parseCredentials(path, decodeUnicode(path, bytes)) ?? withoutLogin(`${path} lacks username= or password=`);
}

function rewriteRuleOf(read: Reader): PeerSettings['addressRewrite'] {
  const rule = read.get(PEER_INPUTS.rewriteRule);
  if (rule === undefined) return undefined;
  const [pattern = '', replacement, ...surplus] = rule.split(/\s+/);
  try {
    if (replacement === undefined || surplus.length > 0) throw new Error('it must be two words');
    new RegExp(pattern);
  } catch (error) {
    throw new UserError(
      `${read.nameOf(PEER_INPUTS.rewriteRule)} is not "<regular expression> <replacement>": ${messageOf(error)}`,
    );
  }
  // Java's spellings of the whole match and of a named group.
  return { pattern, replacement: replacement.replaceAll('$0', () => '$&').replaceAll(/\$\{(\w+)\}/g, '$$<$1>') };
}
