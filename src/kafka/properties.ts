// Kafka's own client properties, read into what a connection and a producer need.
import type { CompressionAlgorithmValue } from '@platformatic/kafka';
import { blaming } from '../config/files.ts';
import type { KafkaClient, KafkaSettings } from '../config/settings.ts';
import { UserError } from '../util/user-error.ts';
import { OAUTH_PROPERTIES } from './oauth.ts';
import { choice, type KafkaProperties, positive } from './property-values.ts';
import { readSecurity, type Security } from './security.ts';

export interface ClientConfig extends Security {
  readonly name: KafkaClient;
  readonly clientId: string;
  readonly brokers: readonly string[];
  readonly connectTimeoutMs: number;
  readonly requestTimeoutMs: number;
  readonly deliveryTimeoutMs: number;
  /** The deadline of a record whose topic does not exist. */
  readonly missingTopicTimeoutMs: number;
  readonly metadataMaxAgeMs: number;
  readonly maxRequestBytes: number;
  readonly compression: CompressionAlgorithmValue;
}

export type ClientConfigs = Readonly<Record<KafkaClient, ClientConfig>>;

const PRODUCERS: readonly KafkaClient[] = ['telemetry', 'event', 'commandResponse'];

const BROKER = /^(?:\w+:\/\/)?((?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5}))$/i;
const IN_EFFECT = new Set([
  ...['bootstrap.servers', 'client.id', 'socket.connection.setup.timeout.ms', 'request.timeout.ms'],
  ...['delivery.timeout.ms', 'metadata.max.age.ms', 'max.request.size', 'compression.type'],
  ...['security.protocol', 'sasl.mechanism', 'sasl.jaas.config'],
  ...OAUTH_PROPERTIES,
  ...['ssl.enabled.protocols', 'ssl.endpoint.identification.algorithm', 'ssl.key.password'],
  ...['type', 'location', 'password', 'certificates'].map((suffix) => `ssl.truststore.${suffix}`),
  ...['type', 'location', 'password', 'key', 'certificate.chain'].map((suffix) => `ssl.keystore.${suffix}`),
]);

/** Throws a `UserError` for a value that is wrong, or that asks for what is not supported. */
export function readClientConfigs(settings: KafkaSettings): ClientConfigs {
  const configs = (Object.keys(settings) as KafkaClient[]).map((name) => [
    name,
    blaming(`Kafka's ${name} client`, () => readClientConfig(name, settings[name])),
  ]);
  return Object.fromEntries(configs) as ClientConfigs;
}

/** The properties that are set and have no effect. */
export function ignoredProperties(settings: KafkaSettings): string[] {
  return [...new Set(Object.values(settings).flatMap(Object.keys)).difference(IN_EFFECT)];
}

function readClientConfig(name: KafkaClient, properties: KafkaProperties): ClientConfig {
  return {
    name,
    clientId: `${properties['client.id'] || 'mooring'}-${name}`,
    brokers: brokersOf(properties['bootstrap.servers'] ?? ''),
    connectTimeoutMs: positive(properties, 'socket.connection.setup.timeout.ms', 10_000),
    requestTimeoutMs: positive(properties, 'request.timeout.ms', PRODUCERS.includes(name) ? 750 : 10_000),
    // By default a cluster notices a dead broker after 9 s, or 18 s with ZooKeeper, and only then elects new leaders.
    deliveryTimeoutMs: positive(properties, 'delivery.timeout.ms', 30_000),
    missingTopicTimeoutMs: positive(properties, 'delivery.timeout.ms', 2500),
    metadataMaxAgeMs: positive(properties, 'metadata.max.age.ms', 300_000),
    maxRequestBytes: positive(properties, 'max.request.size', 1024 * 1024),
    compression: choice(properties, 'compression.type', ['none', 'gzip', 'snappy', 'lz4', 'zstd']),
    ...readSecurity(properties),
  };
}

function brokersOf(list: string): string[] {
  return list
    .replace(/,\s*$/, '')
    .split(',')
    .map((entry) => {
      const [, address, port] = BROKER.exec(entry.trim()) ?? [];
      if (address === undefined || Number(port) > 0xffff) {
        throw new UserError(`bootstrap.servers must be a list of host:port, and "${entry.trim()}" is not one`);
      }
      return address;
    });
}
