import type { IPublishPacket } from 'mqtt-packet';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import type { Attributes } from '../../../hono/messages.ts';
import { decodePacket, malformed, violation } from '../../../mqtt/codec.ts';
import type { Framer } from '../../../mqtt/framer.ts';
import type { PublishView } from '../../../mqtt/publish-view.ts';

export const MAX_TOPIC_ALIASES = 32;

/** One connection's topic names, by alias. */
export type TopicAliases = Map<number, string>;

export interface AliasedAttributes extends Attributes {
  readonly topicAlias?: number | undefined;
}

/** What a PUBLISH without MQTT 5 properties says of itself. A failure is a breach of the protocol. */
export function plainAttributes(bytes: Buffer, view: PublishView): Attributes | Failure {
  const topicName = view.topicName(bytes);
  if (isFailure(topicName)) return topicName;
  if (topicName === '') return malformed('the topic is empty'); // MQTT-4.7.3-1
  const { qos, retain } = view;
  return { topicName, qos, retain, contentType: undefined, ttlSeconds: undefined, properties: undefined };
}

/** The same for one with properties. It may define an alias. */
export function attributesWithProperties(
  bytes: Buffer,
  frame: Framer,
  view: PublishView,
  aliases: TopicAliases,
  forwardUserProperties: boolean,
): AliasedAttributes | Failure {
  const packet = decodePacket(bytes.subarray(frame.start, frame.end), 5) as IPublishPacket | Failure;
  if (isFailure(packet)) return packet;
  const { topicAlias, contentType, messageExpiryInterval, userProperties } = packet.properties ?? {};
  const named = view.topicName(bytes);
  const topicName = isFailure(named) ? named : resolveAlias(named, topicAlias, aliases);
  if (isFailure(topicName)) return topicName;
  return {
    topicName,
    topicAlias,
    qos: view.qos,
    retain: view.retain,
    contentType: contentType || undefined,
    ttlSeconds: messageExpiryInterval,
    properties: forwardUserProperties && userProperties ? firstValues(userProperties) : undefined,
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

function firstValues(properties: Record<string, string | string[]>): Record<string, string> {
  return Object.fromEntries(Object.entries(properties).map(([name, value]) => [name, [value].flat()[0] as string]));
}
