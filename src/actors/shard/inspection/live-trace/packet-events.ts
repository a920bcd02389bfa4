// Packets as events of a trace. Fields are picked one by one, so that no password, token or username gets in.
import { type Packet, parser } from 'mqtt-packet';
import type { Attributes } from '../../../../hono/messages.ts';
import type { Observation } from '../../../../mailboxes/live-trace-writer.ts';
import type { ClientPacket } from '../../../../mqtt/client-packets.ts';
import type { Version } from '../../../../mqtt/framer.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import { shownTopic } from '../../../../observability/shown-text.ts';
import { asBuffer } from '../../../../util/byte-writer.ts';
import { mqttVersionOf } from '../descriptions.ts';

/** A field is clipped before it could show more. */
const MAX_LISTED = 64;

type Fields = Observation['fields'];

export function receivedPacket(packet: ClientPacket): Observation {
  return { type: 'received', name: packet.cmd.toUpperCase(), fields: receivedFields(packet) };
}

function receivedFields(packet: ClientPacket): Fields {
  switch (packet.cmd) {
    case 'connect':
      return {
        mqttVersion: mqttVersionOf(packet.protocolVersion),
        clientId: packet.clientId,
        keepAlive: packet.keepalive,
        cleanSession: packet.clean,
        hasUsername: packet.username !== undefined,
        hasPassword: packet.password !== undefined,
        willTopic: packet.will && shownTopic(packet.will.topic),
      };
    case 'subscribe':
      return {
        packetId: packet.messageId,
        filters: list(packet.subscriptions, ({ topic }) => shownTopic(topic)),
        qos: list(packet.subscriptions, ({ qos }) => qos),
      };
    case 'unsubscribe':
      return { packetId: packet.messageId, filters: list(packet.unsubscriptions, shownTopic) };
    case 'puback':
      return { packetId: packet.messageId, code: packet.reasonCode || undefined };
    case 'disconnect':
      return { code: packet.reasonCode || undefined };
    case 'pingreq':
      return {};
  }
}

export function receivedPublish(packet: PublishView, attributes: Attributes | undefined, isWill: boolean): Observation {
  const payload = packet.payload();
  const fields = {
    topic: shownTopic(attributes?.topicName ?? packet.rawTopic()),
    qos: packet.qos,
    packetId: (!isWill && packet.packetId) || undefined,
    retain: packet.retain || undefined,
    contentType: attributes?.contentType,
    bytes: payload.length,
  };
  return { type: 'received', name: isWill ? 'Will' : 'PUBLISH', fields, payload };
}

/** Read back from the very bytes that were written. */
export function sentPacket(bytes: Uint8Array, version: Version): Observation | undefined {
  let event: Observation | undefined;
  parser({ protocolVersion: version || 4 })
    .on('packet', (packet) => {
      const payload = packet.cmd === 'publish' ? (packet.payload as Buffer) : undefined;
      event = { type: 'sent', name: packet.cmd.toUpperCase(), fields: sentFields(packet), payload };
    })
    .on('error', () => {})
    .parse(asBuffer(bytes));
  return event;
}

function sentFields(packet: Packet): Fields {
  const packetId = packet.messageId;
  switch (packet.cmd) {
    case 'connack':
      return { code: packet.reasonCode ?? packet.returnCode };
    case 'publish':
      return { topic: shownTopic(packet.topic), qos: packet.qos, packetId, bytes: packet.payload.length };
    case 'suback':
    case 'unsuback':
      return { packetId, codes: packet.granted && list(packet.granted as number[], (code) => code) };
    case 'puback':
    case 'disconnect':
      return { packetId, code: packet.reasonCode || undefined };
    default:
      return {};
  }
}

function list<Item>(items: readonly Item[], show: (item: Item) => string | number): string {
  return items.slice(0, MAX_LISTED).map(show).join(' ');
}
