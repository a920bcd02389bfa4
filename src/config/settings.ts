// The fields that are worked out from several settings, or from the machine. All others come from schema.ts.
import type { CommandRouting, Dialect } from '../hono/profile.ts';
import type {
  GENERAL,
  HEALTH,
  INPUTS,
  MAPPING,
  MQTT,
  PEER,
  PROMETHEUS,
  RECONNECT,
  RUNTIME,
  TRACING,
} from './schema.ts';
import type { Section, ValuesOf } from './setting.ts';

export type { AddressRange } from './value-types.ts';

/** A section's values, where those with the keys `Filled` get a default at start-up. */
type With<Of extends Section, Filled extends keyof Of> = ValuesOf<Of> & {
  readonly [Key in Filled]: NonNullable<ValuesOf<Of>[Key]>;
};

/** The resolved settings: plain data, cloned into every actor. Nothing outside src/config reads the environment. */
export interface Settings extends With<typeof GENERAL, 'profile' | 'registryNotifications'> {
  readonly dialect: Dialect;
  readonly mqtt: MqttSettings;
  readonly peers: Peers;
  readonly kafka: KafkaSettings | undefined;
  readonly commandRouting: CommandRouting;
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

export interface MqttSettings extends ValuesOf<typeof MQTT> {
  readonly insecure: ListenAddress | undefined;
  readonly secure: SecureListener | undefined;
  readonly webSocket: ListenAddress | undefined;
  /** It has the keys and policy of `secure`. */
  readonly secureWebSocket: ListenAddress | undefined;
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
export type Broker = Exclude<ValuesOf<typeof INPUTS>['broker'], 'none' | undefined>;

/** One AMQP peer. A timeout of 0 means no limit. */
export interface PeerSettings extends ValuesOf<typeof PEER> {
  /** Tried in turn when the first host cannot be reached. */
  readonly backups?: readonly ListenAddress[];
  readonly login: { readonly username: string; readonly password: string } | undefined;
  /** Without a login, for a bundled service on this machine. */
  readonly tokenSource?: TokenSource | undefined;
  readonly tls: PeerTls | undefined;
  readonly addressRewrite: { readonly pattern: string; readonly replacement: string } | undefined;
  /** Turns the rewritten address into this broker's. Only the messaging network has one. `auto`: the peer's own. */
  readonly broker?: Broker | 'auto' | undefined;
  readonly reconnect: ReconnectSettings;
  /** For an address that has never had credit, which nobody may be consuming. */
  readonly firstCreditTimeoutMs: number;
}

export interface PeerTls {
  readonly policy: TlsPolicy;
  readonly verifyHostname: boolean;
  readonly clientKey: KeyMaterial | undefined;
}

export type ReconnectSettings = ValuesOf<typeof RECONNECT>;

export type KafkaClient = 'telemetry' | 'event' | 'commandResponse' | 'command' | 'notification' | 'commandInternal';

/** Kafka's own dotted properties for each client, laid over the common ones. */
export type KafkaSettings = Readonly<Record<KafkaClient, Readonly<Record<string, string>>>>;

export interface PrometheusSettings extends With<typeof PROMETHEUS, 'host' | 'cacheTimeoutMs'> {
  readonly tls: PeerTls | undefined;
  readonly login: PeerSettings['login'];
  /** From this age on, an answer that is in use is renewed in the background. */
  readonly cacheRefreshMs: number;
}

export interface TracingSettings extends With<typeof TRACING, 'endpoint'> {
  /** Sent to the collector with every batch. */
  readonly headers: Readonly<Record<string, string>>;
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

export interface MappingSettings extends ValuesOf<typeof MAPPING> {
  /** URLs of HTTP payload mappers, by name in lower case and without `_`, `-` or `.`. */
  readonly endpoints: Readonly<Record<string, string>>;
}

/** Where the operator's token is. */
export interface TokenSource {
  /** It takes the place of the one in the file. */
  readonly configured: string | undefined;
  readonly path: string;
}

export interface HealthSettings extends With<typeof HEALTH, 'trustsLoopback'> {
  readonly insecure: ListenAddress | undefined;
  readonly secure: SecureListener | undefined;
  readonly tokenSource: TokenSource;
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

type FromTheMachine =
  'shards' | 'links' | 'registryActors' | 'commandActors' | 'memoryLimitBytes' | 'singleThread' | 'dataDirectory';

export interface RuntimeSettings extends With<typeof RUNTIME, FromTheMachine | 'logLevel'> {
  /** Those that expressions have put into settings that are shown, such as a host. The log masks them. */
  readonly exposedSecrets: readonly string[];
}

/** How long an unused tenant keeps its links and caches. They are freed even if no idle timeout is set. */
export function tenantIdleMs({ mqtt }: Settings): number {
  return mqtt.tenantIdleTimeoutMs || 10 * 60_000;
}
