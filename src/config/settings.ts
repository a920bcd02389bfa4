import type { CommandRouting, Dialect, Profile } from '../hono/profile.ts';

/** The resolved settings: plain data, cloned into every actor. Nothing outside src/config reads the environment. */
export interface Settings {
  readonly profile: Profile;
  readonly dialect: Dialect;
  readonly mqtt: MqttSettings;
  readonly peers: Peers;
  readonly kafka: KafkaSettings | undefined;
  readonly commandRouting: CommandRouting;
  readonly connectionEvents: 'logging' | 'events' | 'none';
  /** Whether to listen for the registry's change notifications on the AMQP network. */
  readonly registryNotifications: boolean;
  readonly registryGraceMs: number;
  readonly prometheus: PrometheusSettings | undefined;
  readonly tracing: TracingSettings | undefined;
  readonly mapping: MappingSettings;
  readonly health: HealthSettings;
  readonly runtime: RuntimeSettings;
  /** Only in a pod, and with a Command Router. */
  readonly pod?: PodSettings | undefined;
}

export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

export interface AddressRange {
  readonly network: string;
  readonly prefix: number;
}

/** PEM text, whatever format the files had. */
export interface KeyMaterial {
  readonly key: string;
  readonly cert: string;
}

/** Where a key and its chain are read from, so that they can be read again when renewed. */
export type KeySource =
  | { readonly format: 'pem'; readonly keyPath: string; readonly certPath: string }
  | {
      readonly format: 'store';
      readonly path: string;
      readonly password: string | undefined;
      readonly keyPassword?: string | undefined;
    };

/** Fits the options of `node:tls` as it is. */
export interface TlsPolicy {
  readonly minVersion: 'TLSv1.2' | 'TLSv1.3';
  readonly maxVersion: 'TLSv1.2' | 'TLSv1.3';
  readonly ciphers: string | undefined;
  readonly sigalgs: string | undefined;
  readonly ca: string[] | undefined;
  /** The ciphers have set OpenSSL's security level to 0, at which it no longer checks the strength of keys. */
  readonly isLevelLowered: boolean;
}

export interface SecureListener extends ListenAddress {
  readonly keySource: KeySource;
  readonly policy: TlsPolicy;
}

export interface MqttSettings {
  readonly insecure: ListenAddress | undefined;
  readonly secure: SecureListener | undefined;
  readonly webSocket: ListenAddress | undefined;
  /** It has the keys and policy of `secure`. */
  readonly secureWebSocket: ListenAddress | undefined;
  /** Those from which a connection must begin with a PROXY header. */
  readonly proxies: readonly AddressRange[];
  /** 0: none. */
  readonly tcpKeepAliveMs: number;
  /** 0: TLS sessions are not resumed. */
  readonly ticketLifetimeMs: number;
  readonly sni: boolean;
  readonly authenticationRequired: boolean;
  readonly singleTenant: boolean;
  readonly maxPayloadSize: number;
  /** Always positive: an unset limit is already derived from the machine. */
  readonly maxConnections: number;
  /** Sockets that have no CONNACK yet. */
  readonly maxPendingConnections: number;
  /** From accept to a complete CONNECT; also the time allowed for any one packet to arrive. */
  readonly connectTimeoutMs: number;
  readonly commandAckTimeoutMs: number;
  /** 0: never. */
  readonly tenantIdleTimeoutMs: number;
  readonly defaultsEnabled: boolean;
  readonly jmsVendorProperties: boolean;
  readonly forwardUserProperties: boolean;
  readonly wills: boolean;
  readonly clientIdTakeover: boolean;
  readonly maxBcryptCost: number;
}

export interface Peers {
  /** Absent only if Kafka is the sole messaging network. */
  readonly messaging: PeerSettings | undefined;
  /** The very same object as `messaging` when it has no settings of its own. */
  readonly command: PeerSettings | undefined;
  readonly tenant: PeerSettings;
  readonly registration: PeerSettings;
  readonly credentials: PeerSettings;
  readonly deviceConnection: PeerSettings | undefined;
  readonly commandRouter: PeerSettings | undefined;
}

/** A broker whose address scheme is known. */
export type Broker = 'rabbitmq3' | 'rabbitmq4' | 'artemis';

/** One AMQP peer. A timeout of 0 means no limit. */
export interface PeerSettings extends ListenAddress {
  /** Tried in turn when the first host cannot be reached. */
  readonly backups?: readonly ListenAddress[];
  readonly containerName: string;
  readonly amqpHostname: string | undefined;
  readonly login: { readonly username: string; readonly password: string } | undefined;
  /** Without a login, for a bundled service on this machine. */
  readonly tokenSource?: TokenSource | undefined;
  readonly tls: PeerTls | undefined;
  readonly addressRewrite: { readonly pattern: string; readonly replacement: string } | undefined;
  /** Turns the rewritten address into this broker's. Only the messaging network has one. `auto`: the peer's own. */
  readonly broker?: Broker | 'auto' | undefined;
  readonly connectTimeoutMs: number;
  readonly idleTimeoutMs: number;
  readonly reconnect: ReconnectSettings;
  readonly linkTimeoutMs: number;
  readonly flowLatencyMs: number;
  readonly initialCredits: number;
  readonly sendTimeoutMs: number;
  /** For an address that has never had credit, which nobody may be consuming. */
  readonly firstCreditTimeoutMs: number;
  readonly requestTimeoutMs: number;
  readonly maxFrameSize: number;
  readonly maxMessageSize: number;
  readonly cacheSize: number;
  readonly cacheTimeoutMs: number;
  /** Where a message carries its trace context. */
  readonly traceCarrier: 'annotation' | 'properties';
}

export interface PeerTls {
  readonly policy: TlsPolicy;
  readonly verifyHostname: boolean;
  readonly clientKey: KeyMaterial | undefined;
}

export interface ReconnectSettings {
  /** -1: for ever. */
  readonly attempts: number;
  readonly minDelayMs: number;
  readonly maxDelayMs: number;
  readonly delayIncrementMs: number;
}

export type KafkaClient = 'telemetry' | 'event' | 'commandResponse' | 'command' | 'notification' | 'commandInternal';

/** Kafka's own dotted properties for each client, laid over the common ones. */
export type KafkaSettings = Readonly<Record<KafkaClient, Readonly<Record<string, string>>>>;

export interface PrometheusSettings extends ListenAddress {
  readonly tls: PeerTls | undefined;
  readonly login: PeerSettings['login'];
  readonly connectTimeoutMs: number;
  readonly queryTimeoutMs: number;
  readonly cacheSize: number;
  readonly cacheTimeoutMs: number;
  /** From this age on, an answer that is in use is renewed in the background. */
  readonly cacheRefreshMs: number;
}

export interface TracingSettings {
  readonly endpoint: string;
  readonly protocol: 'grpc' | 'http/protobuf';
  /** Sent to the collector with every batch. */
  readonly headers: Readonly<Record<string, string>>;
  readonly batchDelayMs: number;
  readonly serviceName: string;
  readonly sampler: SamplerSettings;
}

/** A trace is recorded if either figure lets it. */
export interface SamplingStrategy {
  readonly ratio: number;
  readonly perSecond: number;
  /** Replaces `ratio` for the spans named. If given, `perSecond` counts for each name. */
  readonly ratios?: ReadonlyMap<string, number>;
}

export interface SamplerSettings extends SamplingStrategy {
  /** A Jaeger service, whose strategy replaces this one. */
  readonly remote?: { readonly endpoint: string; readonly intervalMs: number };
}

export interface MappingSettings {
  /** URLs of HTTP payload mappers, by name in lower case and without `_`, `-` or `.`. */
  readonly endpoints: Readonly<Record<string, string>>;
  readonly protoFiles: readonly string[];
  /** The roots of their imports. */
  readonly protoPath: readonly string[];
}

/** Where the operator's token is. */
export interface TokenSource {
  /** It takes the place of the one in the file. */
  readonly configured: string | undefined;
  readonly path: string;
}

export interface HealthSettings {
  readonly insecure: ListenAddress | undefined;
  readonly secure: SecureListener | undefined;
  readonly livenessTimeoutMs: number;
  readonly tokenSource: TokenSource;
  /** Callers on this machine may use the console without the token. */
  readonly trustsLoopback: boolean;
  /** The `host` label of every metric. */
  readonly hostLabel: string;
}

/** Where to learn the id of the container that this process runs in. */
export interface PodSettings {
  readonly name: string;
  readonly containerName: string | undefined;
  /** Undefined: as in `namespaceFile`. */
  readonly namespace: string | undefined;
  readonly api: ListenAddress;
  readonly cgroupFile: string;
  readonly namespaceFile: string;
  readonly tokenFile: string;
  readonly caFile: string;
}

export interface RuntimeSettings {
  readonly shards: number;
  readonly links: number;
  readonly registryActors: number;
  readonly maxBatchDelayMs: number;
  readonly memoryLimitBytes: number;
  readonly singleThread: boolean;
  readonly dataDirectory: string;
  readonly logLevel: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'silent';
  readonly logFormat: 'json' | 'text';
  /** Those that expressions have put into settings that are shown, such as a host. The log masks them. */
  readonly exposedSecrets: readonly string[];
  /** Deadline for start-up, and for shutdown. */
  readonly startupTimeoutMs: number;
  /** The time over which a stop lets its devices go. */
  readonly drainMs: number;
}

/** How long an unused tenant keeps its links and caches. They are freed even if no idle timeout is set. */
export function tenantIdleMs({ mqtt }: Settings): number {
  return mqtt.tenantIdleTimeoutMs || 10 * 60_000;
}
