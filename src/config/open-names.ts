// Settings whose names have a part that the user chooses: Kafka properties and mapper endpoints.
import { urlHostOf } from '../util/peer-address.ts';
import { UserError } from '../util/user-error.ts';
import { Reader } from './reader.ts';
import { MAPPER_ENDPOINT, MAPPER_PREFIX } from './schema.ts';
import type { KafkaClient, KafkaSettings, MappingSettings } from './settings.ts';
import { fold, type GivenSetting, type GivenSettings, tidy } from './sources.ts';

const KAFKA_COMMON = 'commonClientConfig';
const KAFKA_CLIENTS: Readonly<Record<KafkaClient, string>> = {
  telemetry: 'telemetry.producerConfig',
  event: 'event.producerConfig',
  commandResponse: 'commandResponse.producerConfig',
  command: 'command.consumerConfig',
  notification: 'notification.consumerConfig',
  commandInternal: 'commandInternal.adminClientConfig',
};

/** The dotted Kafka property that the entry sets in `group`, if it does. */
function kafkaProperty({ name }: GivenSetting, group: string): string | undefined {
  const words = name
    .toLowerCase()
    .split(/[\s_."[\]]+/)
    .filter(Boolean);
  const prefixLength = words.findIndex(
    (_word, at) => fold(words.slice(0, at).join('')) === fold(`hono.kafka.${group}`),
  );
  return prefixLength < 0 ? undefined : words.slice(prefixLength).join('.');
}

/** Undefined unless a broker is named. */
export function readKafka(entries: GivenSettings): KafkaSettings | undefined {
  const group = (name: string): Record<string, string> =>
    Object.fromEntries(
      entries.values().flatMap((entry) => {
        const property = kafkaProperty(entry, name);
        return property === undefined
          ? []
          : [[property, property.endsWith('password') ? entry.value : tidy(entry.value)]];
      }),
    );
  const common = group(KAFKA_COMMON);
  const clients = Object.entries(KAFKA_CLIENTS).map(
    ([client, name]) => [client, { ...common, ...group(name) }] as const,
  );
  const [unreachable] = clients.filter(([, properties]) => !properties['bootstrap.servers']);
  if (unreachable === undefined) return Object.fromEntries(clients) as KafkaSettings;
  if (clients.every(([, properties]) => !properties['bootstrap.servers'])) return undefined;
  throw new UserError(
    `Kafka's ${unreachable[0]} client has no brokers: set hono.kafka.${KAFKA_COMMON}.bootstrap.servers`,
  );
}

function mapperName({ name }: GivenSetting): string | undefined {
  const suffixes = Object.keys(MAPPER_ENDPOINT).map(fold).join('|');
  return new RegExp(`^${fold(MAPPER_PREFIX)}(.+)(?:${suffixes})$`).exec(fold(name))?.[1];
}

export function readMapperEndpoints(entries: GivenSettings): MappingSettings['endpoints'] {
  const names = new Set(entries.values().flatMap((entry) => [mapperName(entry) ?? []].flat()));
  return Object.fromEntries(
    names.values().map((name) => {
      const read = new Reader(entries, MAPPER_ENDPOINT, `${MAPPER_PREFIX}_${name.toUpperCase()}`);
      const host = read.get('HOST');
      if (host === undefined) throw new UserError(`The payload mapper ${name} needs ${read.nameOf('HOST')}`);
      const url = new URL(`${read.get('TLS_ENABLED') ? 'https' : 'http'}://${urlHostOf(host)}`);
      url.port = String(read.get('PORT') ?? '');
      return [name, url.origin + read.get('URI').replace(/^\/?/, '/')];
    }),
  );
}

export function hasOpenName(entry: GivenSetting): boolean {
  const groups = [KAFKA_COMMON, ...Object.values(KAFKA_CLIENTS)];
  return mapperName(entry) !== undefined || groups.some((group) => kafkaProperty(entry, group) !== undefined);
}
