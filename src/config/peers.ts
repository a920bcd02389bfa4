import { messageOf } from '../hono/failure.ts';
import { UserError } from '../util/user-error.ts';
import { readBytes } from './files.ts';
import { parseCredentials } from './properties.ts';
import { Reader } from './reader.ts';
import { MOORING, PEER, PEER_PREFIXES, TLS } from './schema.ts';
import type { Broker, PeerSettings, Peers } from './settings.ts';
import type { GivenSettings } from './sources.ts';
import { decodeUnicode } from './text.ts';
import { keyOf, policyOf, type Warn } from './tls.ts';

const PEER_WITH_TLS = { ...PEER, ...TLS };
const DEFAULT_SIZE_LIMIT = 16 * 1024 * 1024;
const MIN_FRAME_SIZE = 512;
const FIRST_CREDIT_TIMEOUT_MS = 1000;
/** Devices' messages wait for the network, so an attach may take as long as they do, and it is redialled often. */
const NETWORK_DEFAULTS = { linkTimeoutMs: 30_000, maxDelayMs: 1000 };
/** Before it answers a tenant's first registration, the router has Kafka's consumer group take on the tenant's topic. */
const ROUTER_REQUEST_TIMEOUT_MS = 10_000;

type PeerReader = Reader<typeof PEER_WITH_TLS>;
type LoginReader = Reader<Pick<typeof PEER, 'USERNAME' | 'PASSWORD' | 'CREDENTIALS_PATH'>>;

export function isConfigured(entries: GivenSettings, peer: keyof Peers): boolean {
  const read = new Reader(entries, PEER, PEER_PREFIXES[peer]);
  return read.has('HOST') || read.has('PORT');
}

export function readPeers(entries: GivenSettings, usesAmqpNetwork: boolean, warn: Warn): Peers {
  const reader = (...peers: (keyof Peers)[]): PeerReader =>
    new Reader(entries, PEER_WITH_TLS, ...peers.map((peer) => PEER_PREFIXES[peer]));
  const read = (peer: keyof Peers): PeerSettings => readPeer(reader(peer), warn);
  const broker = new Reader(entries, MOORING, 'MOORING').get('BROKER');
  const network = (...peers: (keyof Peers)[]): PeerSettings => readNetwork(reader(...peers), broker, warn);
  const messaging = usesAmqpNetwork ? network('messaging') : undefined;
  if (broker !== undefined && !usesAmqpNetwork) warn('MOORING_BROKER has no effect without an AMQP messaging network');
  const tunesCommand = Object.keys(PEER_WITH_TLS).some((key) => reader('command').has(key as keyof typeof PEER));
  const fallback: (keyof Peers)[] = isConfigured(entries, 'command') ? [] : ['messaging'];
  return {
    messaging,
    command: messaging && (tunesCommand ? network('command', ...fallback) : messaging),
    tenant: read('tenant'),
    registration: read('registration'),
    credentials: read('credentials'),
    deviceConnection: isConfigured(entries, 'deviceConnection') ? read('deviceConnection') : undefined,
    commandRouter: isConfigured(entries, 'commandRouter') ? readRouter(reader('commandRouter'), warn) : undefined,
  };
}

function readNetwork(read: PeerReader, broker: Broker | 'none' | undefined, warn: Warn): PeerSettings {
  const peer = readPeer(read, warn);
  if (broker?.startsWith('rabbitmq') && peer.addressRewrite?.replacement.startsWith('/')) {
    throw new UserError(
      `${read.nameOf('ADDRESS_REWRITE_RULE')} makes RabbitMQ's addresses, and so does MOORING_BROKER: remove one of them`,
    );
  }
  const { linkTimeoutMs } = read.has('LINK_ESTABLISHMENT_TIMEOUT') ? peer : NETWORK_DEFAULTS;
  const { maxDelayMs } = read.has('RECONNECT_MAX_DELAY') ? peer.reconnect : NETWORK_DEFAULTS;
  const unlessGiven = peer.addressRewrite === undefined ? 'auto' : undefined;
  return {
    ...peer,
    broker: broker === 'none' ? undefined : (broker ?? unlessGiven),
    linkTimeoutMs,
    reconnect: { ...peer.reconnect, maxDelayMs },
  };
}

function readRouter(read: PeerReader, warn: Warn): PeerSettings {
  const peer = readPeer(read, warn);
  return read.has('REQUEST_TIMEOUT') ? peer : { ...peer, requestTimeoutMs: ROUTER_REQUEST_TIMEOUT_MS };
}

function readPeer(read: PeerReader, warn: Warn): PeerSettings {
  const login = loginOf(read, warn);
  const clientKey = login ? undefined : keyOf(read, warn)?.material;
  const usesTls = read.get('TLS_ENABLED') || read.has('TRUST_STORE_PATH') || clientKey !== undefined;
  const verifyHostname = read.get('HOSTNAME_VERIFICATION_REQUIRED');
  const sizeLimit = (size: number): number => (size > 0 ? Math.max(MIN_FRAME_SIZE, size) : DEFAULT_SIZE_LIMIT);
  return {
    host: read.get('HOST'),
    port: read.get('PORT'),
    backups: (read.get('BACKUP_HOSTS') ?? []).map(({ host, port = read.get('PORT') }) => ({ host, port })),
    containerName: read.get('NAME'),
    amqpHostname: read.get('AMQP_HOSTNAME'),
    login,
    tls: usesTls ? { policy: policyOf(read, warn), verifyHostname, clientKey } : undefined,
    addressRewrite: rewriteRuleOf(read),
    connectTimeoutMs: read.get('CONNECT_TIMEOUT'),
    idleTimeoutMs: read.get('IDLE_TIMEOUT'),
    reconnect: {
      attempts: read.get('RECONNECT_ATTEMPTS'),
      minDelayMs: read.get('RECONNECT_MIN_DELAY'),
      maxDelayMs: read.get('RECONNECT_MAX_DELAY'),
      delayIncrementMs: read.get('RECONNECT_DELAY_INCREMENT'),
    },
    linkTimeoutMs: read.get('LINK_ESTABLISHMENT_TIMEOUT'),
    flowLatencyMs: read.get('FLOW_LATENCY'),
    initialCredits: read.get('INITIAL_CREDITS'),
    sendTimeoutMs: read.get('SEND_MESSAGE_TIMEOUT'),
    firstCreditTimeoutMs: read.has('SEND_MESSAGE_TIMEOUT') ? read.get('SEND_MESSAGE_TIMEOUT') : FIRST_CREDIT_TIMEOUT_MS,
    requestTimeoutMs: read.get('REQUEST_TIMEOUT'),
    maxFrameSize: sizeLimit(read.get('MAX_FRAME_SIZE')),
    maxMessageSize: sizeLimit(read.get('MAX_MESSAGE_SIZE')),
    cacheSize: cacheSize(read.get('RESPONSE_CACHE_MIN_SIZE'), read.get('RESPONSE_CACHE_MAX_SIZE')),
    cacheTimeoutMs: read.get('RESPONSE_CACHE_DEFAULT_TIMEOUT'),
    traceCarrier: read.get('USE_LEGACY_TRACE_CONTEXT_FORMAT') ? 'annotation' : 'properties',
  };
}

export function cacheSize(min: number, max: number): number {
  return max === 0 ? 0 : Math.max(min, max);
}

export function loginOf(read: LoginReader, warn: Warn): PeerSettings['login'] {
  const [username, password, path] = [read.get('USERNAME'), read.get('PASSWORD'), read.get('CREDENTIALS_PATH')];
  if (username && password) return { username, password };
  if (username || password)
    warn(`${read.nameOf('USERNAME')} and ${read.nameOf('PASSWORD')} have no effect unless both are set`);
  if (username || password || path === undefined) return undefined;
  // As in Hono, a file that is absent or empty means that there is no login.
  const withoutLogin = (cause: string): undefined =>
    void warn(`${read.nameOf('CREDENTIALS_PATH')}: ${cause}; connecting without a login`);
  let bytes: Buffer;
  try {
    bytes = readBytes(path);
  } catch (error) {
    return withoutLogin(messageOf(error));
  }
  return parseCredentials(path, decodeUnicode(path, bytes)) ?? withoutLogin(`${path} lacks username= or password=`);
}

function rewriteRuleOf(read: PeerReader): PeerSettings['addressRewrite'] {
  const rule = read.get('ADDRESS_REWRITE_RULE');
  if (rule === undefined) return undefined;
  const [pattern = '', replacement, ...surplus] = rule.split(/\s+/);
  try {
    if (replacement === undefined || surplus.length > 0) throw new Error('it must be two words');
    new RegExp(pattern);
  } catch (error) {
    throw new UserError(
      `${read.nameOf('ADDRESS_REWRITE_RULE')} is not "<regular expression> <replacement>": ${messageOf(error)}`,
    );
  }
  // Java's spellings of the whole match and of a named group.
  return { pattern, replacement: replacement.replaceAll('$0', () => '$&').replaceAll(/\$\{(\w+)\}/g, '$$<$1>') };
}
