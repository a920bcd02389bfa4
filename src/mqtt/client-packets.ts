// Every packet from a client but PUBLISH. mqtt-packet's parser lets too much through, and hides it from its caller.
import { type Failure, failure, isFailure } from '../hono/failure.ts';
import { type Connect, readConnect } from './connect-packet.ts';
import { FieldReader, malformed, PADDED_LENGTH, violation } from './field-reader.ts';
import { type Framer, PACKET, type Version } from './framer.ts';
import { type Properties, readProperties } from './properties.ts';
import { isTopicFilter } from './topics.ts';

export interface Requested {
  readonly topic: string;
  readonly qos: number;
}

export interface Subscribe {
  readonly cmd: 'subscribe';
  readonly messageId: number;
  readonly properties: Properties | undefined;
  readonly subscriptions: readonly Requested[];
}

export interface Unsubscribe {
  readonly cmd: 'unsubscribe';
  readonly messageId: number;
  readonly unsubscriptions: readonly string[];
}

export interface Disconnect {
  readonly cmd: 'disconnect';
  readonly reasonCode: number;
  readonly properties: Properties | undefined;
}

export type ClientPacket =
  | Connect
  | Subscribe
  | Unsubscribe
  | Disconnect
  | { readonly cmd: 'puback'; readonly messageId: number; readonly reasonCode: number }
  | { readonly cmd: 'pingreq' };

export interface PacketFault extends Failure {
  /** What could be read of a first CONNECT. */
  readonly connect?: Connect;
  /** The filter at fault. */
  readonly topic?: string;
}

const PINGREQ = { cmd: 'pingreq' } as const;
const AUTH = 15;
const REQUEST_FLAGS = 0b0010;
const OPTION = { qos: 0x03, retainHandling: 0x30, reserved: 0xc0 };
const REASON_CODES = {
  puback: new Set([0x00, 0x10, 0x80, 0x83, 0x87, 0x90, 0x91, 0x97, 0x99]),
  disconnect: new Set([0x00, 0x04, 0x80, 0x81, 0x82, 0x83, 0x90, 0x93, 0x94, 0x95, 0x96, 0x97, 0x98, 0x99]),
};

/** The packet that `frame` has found. Nothing in the result refers to `bytes`. */
export function decodePacket(bytes: Buffer, frame: Framer, version: Version): ClientPacket | PacketFault {
  const { type, flags, bodyStart, end } = frame;
  const isRequest = type === PACKET.subscribe || type === PACKET.unsubscribe;
  const reader = new FieldReader(bytes, bodyStart, end);
  // MQTT 3.1 reserves no flags, and sets DUP on a SUBSCRIBE that it sends again. MQTT-2.1.3-1
  if (version !== 3 && flags !== (isRequest ? REQUEST_FLAGS : 0)) reader.refuse(malformed('reserved flags are wrong'));
  const packet = readBody(reader, type, version);
  if (isFailure(packet)) return packet;
  if (reader.hasMore) reader.refuse(malformed(`the ${packet.cmd.toUpperCase()} has surplus bytes`));
  if (packet.cmd !== 'connect') return reader.fault ?? packet;
  if (packet.protocolVersion === 5 && frame.isLengthPadded) reader.refuse(PADDED_LENGTH);
  return reader.fault ? { ...reader.fault, connect: packet } : packet;
}

function readBody(reader: FieldReader, type: number, version: Version): ClientPacket | Failure {
  switch (type) {
    case PACKET.connect:
      return version === 0 ? readConnect(reader) : violation('this is a second CONNECT'); // MQTT-3.1.0-2
    case PACKET.puback:
      return { cmd: 'puback', messageId: readId(reader), reasonCode: readReason(reader, 'puback', version).reasonCode };
    case PACKET.subscribe:
      return {
        cmd: 'subscribe',
        messageId: readId(reader),
        properties: version === 5 ? readProperties(reader, 'subscribe') : undefined,
        subscriptions: readList(reader, () => readRequested(reader, version)),
      };
    case PACKET.unsubscribe: {
      const messageId = readId(reader);
      if (version === 5) readProperties(reader, 'unsubscribe');
      return { cmd: 'unsubscribe', messageId, unsubscriptions: readList(reader, () => readFilter(reader, version)) };
    }
    case PACKET.pingreq:
      return PINGREQ;
    case PACKET.disconnect:
      return { cmd: 'disconnect', ...readReason(reader, 'disconnect', version) };
    default:
      if (type === 0 || (type === AUTH && version !== 5)) return malformed(`there is no packet type ${type}`);
      return violation(`a client must not send a packet of type ${type} here`);
  }
}

function readId(reader: FieldReader): number {
  const id = reader.integer(2);
  if (id === 0) reader.refuse(violation('the packet id is 0')); // MQTT-2.2.1-3
  return id;
}

/** Both parts may be left out. */
function readReason(reader: FieldReader, place: keyof typeof REASON_CODES, version: Version): Omit<Disconnect, 'cmd'> {
  const reasonCode = version === 5 && reader.hasMore ? reader.integer(1) : 0;
  if (!REASON_CODES[place].has(reasonCode)) reader.refuse(violation(`a client cannot give the reason ${reasonCode}`));
  return { reasonCode, properties: version === 5 && reader.hasMore ? readProperties(reader, place) : undefined };
}

function readList<Item>(reader: FieldReader, read: () => Item): Item[] {
  const items: Item[] = [];
  while (reader.hasMore) items.push(read());
  if (items.length === 0) reader.refuse(violation('the packet has no filter')); // MQTT-3.8.3-2
  return items;
}

/** Before MQTT 5, Hono refuses an ill-formed filter in the SUBACK and keeps the connection. */
function readFilter(reader: FieldReader, version: Version): string {
  const filter = reader.text();
  if (version === 5 && !isTopicFilter(filter)) reader.refuse(about(filter, violation('a topic filter is ill-formed')));
  return filter;
}

function readRequested(reader: FieldReader, version: Version): Requested {
  const [topic, options] = [readFilter(reader, version), reader.integer(1)];
  const qos = options & OPTION.qos;
  if (version === 5 ? options & OPTION.reserved : options > 2) {
    reader.refuse(about(topic, malformed("a filter's reserved bits are set"))); // MQTT-3.8.3-5
  } else if (qos === 3 || (options & OPTION.retainHandling) === OPTION.retainHandling) {
    reader.refuse(about(topic, violation("a filter's QoS or retain handling is 3")));
  } else if (version === 5 && topic.startsWith('$share/')) {
    reader.refuse(
      about(topic, failure('shared-subscription', 'the CONNACK has said that there are no shared subscriptions')),
    );
  }
  return { topic, qos };
}

function about(topic: string, fault: Failure): PacketFault {
  return { ...fault, topic };
}
