// The packets that we send, for any protocol version and within what the client said it can take.
import type { IConnackPacket, Packet } from 'mqtt-packet';
import { type Failure, failure, isFailure } from '../hono/failure.ts';
import type { Connect } from './connect-packet.ts';
import { encodePacket } from './encode.ts';
import { PACKET, type Version } from './framer.ts';
import { CODE, connackCode, connackReturnCode, disconnectCode, pubackCode, subackCode } from './reason-codes.ts';

export const PINGRESP = Uint8Array.of(0xd0, 0);
const CONNACK_ACCEPTED = Uint8Array.of(0x20, 2, 0, 0);
const MAX_REASON_LENGTH = 300;
const NOTHING = new Uint8Array(0);
const MAX_HEADER_SIZE = 5;
const MAX_PACKET_ID = 0xffff;

/** What a client's CONNECT says about how to talk to it. */
export interface Capabilities {
  readonly version: Version;
  readonly receiveMaximum: number;
  readonly maxPacketSize: number;
  readonly wantsReasons: boolean;
  readonly askedForSession: boolean;
}

function defaultCapabilities(version: Version): Capabilities {
  return { version, receiveMaximum: MAX_PACKET_ID, maxPacketSize: 2 ** 28, wantsReasons: true, askedForSession: false };
}

export const BEFORE_CONNECT = defaultCapabilities(0);
const DEFAULT_CAPABILITIES = { 3: defaultCapabilities(3), 4: defaultCapabilities(4), 5: defaultCapabilities(5) };

export function capabilitiesOf({ protocolVersion, properties }: Connect): Capabilities {
  const plain = DEFAULT_CAPABILITIES[protocolVersion];
  if (properties === undefined) return plain;
  return {
    version: protocolVersion,
    receiveMaximum: properties.receiveMaximum ?? plain.receiveMaximum,
    maxPacketSize: properties.maximumPacketSize ?? plain.maxPacketSize,
    wantsReasons: properties.requestProblemInformation ?? true,
    askedForSession: Boolean(properties.sessionExpiryInterval),
  };
}

/** A client with little room does without optional properties, the last ones first. */
export function acceptingConnack(
  { version, maxPacketSize }: Capabilities,
  required: IConnackPacket['properties'],
  optional: IConnackPacket['properties'] = {},
): Uint8Array | Failure {
  if (version !== 5) return CONNACK_ACCEPTED;
  const entries = Object.entries(optional);
  do {
    const properties = { ...required, ...Object.fromEntries(entries) };
    const bytes = encodePacket({ cmd: 'connack', sessionPresent: false, reasonCode: CODE.success, properties }, 5);
    if (bytes.length <= maxPacketSize) return bytes;
  } while (entries.pop());
  return replyTooLarge('the CONNACK', maxPacketSize);
}

export function refusingConnack(capabilities: Capabilities, cause: Failure): Uint8Array {
  const codes = { returnCode: connackReturnCode(cause), reasonCode: connackCode(cause) };
  // Which credentials or tenants exist is not for a stranger to learn.
  const explanation = codes.reasonCode === CODE.badCredentials ? 'the credentials were not accepted' : explain(cause);
  return encodeExplained({ cmd: 'connack', sessionPresent: false, ...codes }, capabilities, explanation);
}

/** In MQTT 3 this is a PUBACK like any other, so it is only for a client that asked to have errors ignored. */
export function failedPuback(capabilities: Capabilities, messageId: number, cause: Failure): Uint8Array {
  const explanation = capabilities.wantsReasons ? explain(cause) : undefined;
  return encodeExplained({ cmd: 'puback', messageId, reasonCode: pubackCode(cause) }, capabilities, explanation);
}

/** Why a SUBSCRIBE or UNSUBSCRIBE cannot be answered. Acting on it without an answer would leave the client guessing. */
export function unanswerable({ maxPacketSize }: Capabilities, filters: number): Failure | undefined {
  // The packet id, the length of the properties, and a code for each filter.
  const body = 3 + filters;
  const size = body + (body < 2 ** 7 ? 2 : body < 2 ** 14 ? 3 : 4);
  return size > maxPacketSize ? replyTooLarge(`the answer to ${filters} filters`, maxPacketSize) : undefined;
}

function replyTooLarge(what: string, limit: number): Failure {
  return failure('packet-too-large', `${what} exceeds the client's own limit of ${limit} bytes`);
}

export function suback(
  capabilities: Capabilities,
  messageId: number,
  results: readonly (number | Failure)[],
): Uint8Array {
  const codeOf = capabilities.version === 5 ? subackCode : (): number => CODE.unspecified;
  const granted = results.map((result) => (isFailure(result) ? codeOf(result) : result));
  const refusal = capabilities.wantsReasons ? results.find(isFailure) : undefined;
  return encodeExplained({ cmd: 'suback', messageId, granted }, capabilities, refusal && explain(refusal));
}

export function unsuback({ version }: Capabilities, messageId: number, removed: readonly boolean[]): Uint8Array {
  const granted = removed.map((existed) => (existed ? CODE.success : CODE.noSubscriptionExisted));
  return encodePacket({ cmd: 'unsuback', messageId, granted }, version);
}

/** MQTT 5 only. */
export function disconnect(capabilities: Capabilities, cause: Failure): Uint8Array {
  return encodeExplained({ cmd: 'disconnect', reasonCode: disconnectCode(cause) }, capabilities, explain(cause));
}

export interface Publication {
  readonly topic: string;
  readonly payload: Buffer;
  /** Undefined for QoS 0. */
  readonly messageId: number | undefined;
  readonly contentType: string | undefined;
  readonly subscriptionIdentifiers: readonly number[];
}

/** Undefined if the packet would be larger than the client takes. */
export function publish(capabilities: Capabilities, publication: Publication): Uint8Array | undefined {
  const { topic, payload, messageId, contentType, subscriptionIdentifiers } = publication;
  if (capabilities.version !== 5) return plainPublish(publication, capabilities.maxPacketSize);
  const properties = {
    ...(contentType && { contentType }),
    ...(subscriptionIdentifiers.length > 0 && { subscriptionIdentifier: [...subscriptionIdentifiers] }),
  };
  const qos = messageId === undefined ? 0 : 1;
  const bytes = encodePacket(
    { cmd: 'publish', topic, payload, qos, messageId, retain: false, dup: false, properties },
    5,
  );
  return bytes.length <= capabilities.maxPacketSize ? bytes : undefined;
}

/** By hand, because mqtt-packet would add a tenth to the cost of a command. */
function plainPublish({ topic, payload, messageId }: Publication, maxPacketSize: number): Uint8Array | undefined {
  const topicSize = Buffer.byteLength(topic);
  const size = 2 + topicSize + (messageId === undefined ? 0 : 2) + payload.length;
  if (size + MAX_HEADER_SIZE > maxPacketSize) return undefined;
  const bytes = Buffer.allocUnsafe(MAX_HEADER_SIZE + size);
  let at = bytes.writeUInt8((PACKET.publish << 4) | (messageId === undefined ? 0 : 0b0010));
  for (let rest = size; rest > 0; rest >>>= 7) bytes[at++] = (rest & 0x7f) | (rest > 0x7f ? 0x80 : 0);
  at = bytes.writeUInt16BE(topicSize, at);
  at += bytes.write(topic, at);
  if (messageId !== undefined) at = bytes.writeUInt16BE(messageId, at);
  bytes.set(payload, at);
  return bytes.subarray(0, at + payload.length);
}

function explain({ reason, detail, status }: Failure): string {
  // The detail of a fault behind the adapter names hosts and addresses; that is for the operator's log.
  const text = status >= 500 ? reason : `${reason}: ${detail}`;
  return text
    .slice(0, MAX_REASON_LENGTH)
    .toWellFormed()
    .replaceAll(/\p{Cc}/gu, ' ');
}

function encodeExplained(packet: Packet, capabilities: Capabilities, reasonString: string | undefined): Uint8Array {
  if (capabilities.version === 5 && reasonString !== undefined) {
    const explained = encodePacket({ ...packet, properties: { reasonString } } as Packet, 5);
    if (explained.length <= capabilities.maxPacketSize) return explained;
  }
  const bare = encodePacket(packet, capabilities.version);
  return bare.length <= capabilities.maxPacketSize ? bare : NOTHING; // MQTT-3.1.2-24
}
