// Kafka's own client properties, read into what a connection and a producer need.
import type { CompressionAlgorithmValue } from '@platformatic/kafka';
import { blaming } from '../config/files.ts';
import type { KafkaClient, KafkaSettings } from '../config/settings.ts';
import { timerDelay } from '../util/timer-delay.ts';
import { UserError } from '../util/user-error.ts';
import { choice, type KafkaProperties, positive, timeout } from './property-values.ts';
import { readSecurity, type Security } from './security.ts';

export interface ClientConfig extends Security {
  readonly name: KafkaClient;
  readonly clientId: string;
  readonly brokers: readonly string[];
  readonly connectTimeoutMs: number;
  readonly maxIdleMs: number;
  readonly requestTimeoutMs: number;
  readonly deliveryTimeoutMs: number;
  /** How long the brokers may deny that a topic exists before its records fail. */
  readonly missingTopicTimeoutMs: number;
  readonly metadataMaxAgeMs: number;
  readonly maxRequestBytes: number;
  readonly compression: CompressionAlgorithmValue;
}

export interface GroupConfig {
  readonly groupId: string;
  readonly sessionTimeoutMs: number;
}

export type ClientConfigs = Readonly<Record<KafkaClient, ClientConfig>>;

const PRODUCERS: readonly KafkaClient[] = ['telemetry', 'event', 'commandResponse'];

const BROKER = /^(?:\w+:\/\/)?((?:[\w.-]+|\[[\da-f:.]+\]):(\d{1,5}))$/i;
/** A store's type is told by its content, so one that is named rightly needs no warning. */
const STORE_TYPES = ['ssl.truststore.type', 'ssl.keystore.type'];

/** Throws a `UserError` for a value that is wrong, or that asks for what is not supported. */
export function readClientConfigs(settings: KafkaSettings): ClientConfigs {
  const configs = (Object.keys(settings) as KafkaClient[]).map((name) => [
    name,
    blaming(`Kafka's ${name} client`, () => readClientConfig(name, settings[name])),
  ]);
  return Object.fromEntries(configs) as ClientConfigs;
}

/** For the `command` client of a registry. A killed member's partitions wait for a session, so that is short. */
export function readGroupConfig({ command }: KafkaSettings, defaultId: string): GroupConfig {
  return blaming("Kafka's command client", () => ({
    groupId: command['group.id'] || defaultId,
    sessionTimeoutMs: timerDelay(positive(command, 'session.timeout.ms', 10_000)),
  }));
}

/** The properties that are set and that no client reads, such as a login without a protocol that has one. */
export function ignoredProperties(settings: KafkaSettings): string[] {
  const unread = new Set(Object.values(settings).flatMap(Object.keys)).difference(new Set(STORE_TYPES));
  for (const name of Object.keys(settings) as KafkaClient[]) {
    const watched = new Proxy(settings[name], {
      get(properties, property: string) {
        if (property in properties) unread.delete(property);
        return properties[property];
      },
    });
    readClientConfig(name, watched);
  }
  return [...unread];
}

function readClientConfig(name: KafkaClient, properties: KafkaProperties): ClientConfig {
  const isProducer = PRODUCERS.includes(name);
  const ofProducer = isProducer ? properties : {};
  return {
    name,
    clientId: `${properties['client.id'] || 'mooring'}-${name}`,
    brokers: brokersOf(properties['bootstrap.servers'] ?? ''),
    connectTimeoutMs: timeout(properties, 'socket.connection.setup.timeout.ms', 10_000),
    maxIdleMs: timeout(properties, 'connections.max.idle.ms', 540_000),
    requestTimeoutMs: timeout(properties, 'request.timeout.ms', isProducer ? 750 : 10_000),
    // By default a cluster notices a dead broker after 9 s, or 18 s with ZooKeeper, and only then elects new leaders.
    deliveryTimeoutMs: timeout(properties, 'delivery.timeout.ms', 30_000),
    missingTopicTimeoutMs: timeout(properties, 'delivery.timeout.ms', 2500),
    metadataMaxAgeMs: positive(properties, 'metadata.max.age.ms', 300_000),
    maxRequestBytes: positive(ofProducer, 'max.request.size', 1024 * 1024),
    compression: choice(ofProducer, 'compression.type', ['none', 'gzip', 'snappy', 'lz4', 'zstd']),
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
