// Settings whose names have a part that the user chooses: Kafka properties and mapper endpoints.
import { urlHostOf } from '../util/peer-address.ts';
import { UserError } from '../util/user-error.ts';
import { fold, type GivenSetting, tidy } from './given.ts';
import { INPUTS, MAPPER_ENDPOINT, MAPPER_PREFIX } from './schema.ts';
import type { Reader } from './setting.ts';
import type { KafkaClient, KafkaSettings, MappingSettings } from './settings.ts';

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

/** Undefined unless a broker is named, and Kafka is not disabled. */
export function readKafka(read: Reader): KafkaSettings | undefined {
  if (read.get(INPUTS.kafkaDisabled)) return undefined;
  const { entries } = read;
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
  const suffixes = Object.values(MAPPER_ENDPOINT).flatMap(({ names }) => names.map(fold));
  return new RegExp(`^${fold(MAPPER_PREFIX)}(.+)(?:${suffixes.join('|')})$`).exec(fold(name))?.[1];
}

export function readMapperEndpoints(root: Reader): MappingSettings['endpoints'] {
  const names = new Set(root.entries.values().flatMap((entry) => [mapperName(entry) ?? []].flat()));
  return Object.fromEntries(
    names.values().map((name) => {
      const read = root.under(`${MAPPER_PREFIX}_${name.toUpperCase()}`);
      const { host, port = '', uri, tlsEnabled } = read.all(MAPPER_ENDPOINT);
      if (host === undefined)
        throw new UserError(`The payload mapper ${name} needs ${read.nameOf(MAPPER_ENDPOINT.host)}`);
      const url = URL.parse(`${tlsEnabled ? 'https' : 'http'}://${urlHostOf(host)}:${port}`);
      if (url === null) throw new UserError(`${read.nameOf(MAPPER_ENDPOINT.host)} is not a host name or address`);
      return [name, url.origin + uri.replace(/^\/?/, '/')];
    }),
  );
}

export function hasOpenName(entry: GivenSetting): boolean {
  const groups = [KAFKA_COMMON, ...Object.values(KAFKA_CLIENTS)];
  return mapperName(entry) !== undefined || groups.some((group) => kafkaProperty(entry, group) !== undefined);
}
