import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import { parsePublishTopic } from '../../../../hono/publish-topic.ts';
import { FieldReader, violation } from '../../../../mqtt/field-reader.ts';
import { readProperties } from '../../../../mqtt/properties.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import type { PublishHeader } from '../route.ts';

export const MAX_TOPIC_ALIASES = 32;
/** In MQTT an expiry of 0 means at once, but to Hono and to several brokers a ttl of 0 means never. */
const SHORTEST_TTL_SECONDS = 0.001;

export interface AliasHolder {
  /** One connection's topic names, by alias. Made for the first. */
  aliases: Map<number, string> | undefined;
}

/** The packet may define an alias. A failure ends the session. */
export function readHeader(
  packet: PublishView,
  holder: AliasHolder,
  forwardUserProperties: boolean,
): PublishHeader | Failure {
  const { bytes, qos, retain } = packet;
  const reader = packet.hasProperties ? new FieldReader(bytes, packet.propertiesStart, packet.payloadStart) : undefined;
  const given = reader && readProperties(reader, 'publish');
  const { topicAlias, contentType, messageExpiryInterval: expiry, userProperties } = given ?? {};
  const named = reader?.fault ?? packet.topicName();
  const topicName = isFailure(named) || topicAlias === undefined ? named : resolveAlias(named, topicAlias, holder);
  if (isFailure(topicName)) return topicName;
  // MQTT-4.7.3-1
  if (topicName === '')
    return violation(reader ? 'the PUBLISH has neither a topic nor an alias' : 'the topic is empty');
  const topic = parsePublishTopic(topicName);
  const attributes = {
    topicName,
    qos,
    retain,
    contentType: topic.contentType ?? (contentType || undefined),
    ttlSeconds: expiry === 0 ? SHORTEST_TTL_SECONDS : expiry,
    properties: forwardUserProperties ? userProperties : undefined,
  };
  return { topic, attributes, topicAlias, signature: packet.signature() };
}

/** Does what a packet with a known header does to its alias. False if the alias has come to mean another topic. */
export function repeatAlias({ topicAlias, topic }: PublishHeader, packet: PublishView, holder: AliasHolder): boolean {
  if (topicAlias === undefined) return true;
  return resolveAlias(packet.topicEnd > packet.topicStart ? topic.name : '', topicAlias, holder) === topic.name;
}

function resolveAlias(named: string, alias: number, holder: AliasHolder): string | Failure {
  if (alias > MAX_TOPIC_ALIASES) return failure('invalid-topic-alias', `the highest alias is ${MAX_TOPIC_ALIASES}`);
  holder.aliases ??= new Map();
  if (named !== '') holder.aliases.set(alias, named);
  return holder.aliases.get(alias) ?? violation(`the alias ${alias} has no topic yet`);
}
