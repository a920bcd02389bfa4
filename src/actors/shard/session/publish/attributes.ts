import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import type { Attributes } from '../../../../hono/messages.ts';
import { FieldReader, violation } from '../../../../mqtt/field-reader.ts';
import { readProperties } from '../../../../mqtt/properties.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';

export const MAX_TOPIC_ALIASES = 32;
/** In MQTT an expiry of 0 means at once, but to Hono and to several brokers a ttl of 0 means never. */
const SHORTEST_TTL_SECONDS = 0.001;

/** One connection's topic names, by alias. */
export type TopicAliases = Map<number, string>;

export interface AliasedAttributes extends Attributes {
  readonly topicAlias?: number | undefined;
}

/** What a PUBLISH without MQTT 5 properties says of itself. A failure is a breach of the protocol. */
export function plainAttributes(bytes: Buffer, view: PublishView): Attributes | Failure {
  const topicName = view.topicName(bytes);
  if (isFailure(topicName)) return topicName;
  if (topicName === '') return violation('the topic is empty'); // MQTT-4.7.3-1
  const { qos, retain } = view;
  return { topicName, qos, retain, contentType: undefined, ttlSeconds: undefined, properties: undefined };
}

/** The same for one with properties. It may define an alias. */
export function attributesWithProperties(
  bytes: Buffer,
  view: PublishView,
  aliases: TopicAliases,
  forwardUserProperties: boolean,
): AliasedAttributes | Failure {
  const reader = new FieldReader(bytes, view.propertiesStart, view.payloadStart);
  const { topicAlias, contentType, messageExpiryInterval, userProperties } = readProperties(reader, 'publish') ?? {};
  if (reader.fault !== undefined) return reader.fault;
  const named = view.topicName(bytes);
  const topicName = isFailure(named) ? named : resolveAlias(named, topicAlias, aliases);
  if (isFailure(topicName)) return topicName;
  return {
    topicName,
    topicAlias,
    qos: view.qos,
    retain: view.retain,
    contentType: contentType || undefined,
    ttlSeconds: messageExpiryInterval === 0 ? SHORTEST_TTL_SECONDS : messageExpiryInterval,
    properties: forwardUserProperties ? userProperties : undefined,
  };
}

/** Does what a packet with a known route does to its alias. False if the alias has come to mean another topic. */
export function repeatAlias(
  { topicAlias, topicName }: AliasedAttributes,
  view: PublishView,
  aliases: TopicAliases,
): boolean {
  if (topicAlias === undefined) return true;
  if (view.topicEnd > view.topicStart) aliases.set(topicAlias, topicName);
  return aliases.get(topicAlias) === topicName;
}

function resolveAlias(named: string, alias: number | undefined, aliases: TopicAliases): string | Failure {
  if (alias === undefined) return named || violation('the PUBLISH has neither a topic nor an alias');
  if (alias > MAX_TOPIC_ALIASES) return failure('invalid-topic-alias', `the highest alias is ${MAX_TOPIC_ALIASES}`);
  if (named !== '') aliases.set(alias, named);
  return aliases.get(alias) ?? violation(`the alias ${alias} has no topic yet`);
}
