// The packets that we send, for any protocol version and within what the client said it can take.
import type { IConnackPacket, IConnectPacket, IPublishPacket, Packet } from 'mqtt-packet';
import { type Failure, isFailure } from '../hono/failure.ts';
import { encodePacket } from './codec.ts';
import type { Version } from './framer.ts';
import { CODE, connackCode, connackReturnCode, disconnectCode, pubackCode, subackCode } from './reason-codes.ts';

export const PINGRESP = Uint8Array.of(0xd0, 0);
const CONNACK_ACCEPTED = Uint8Array.of(0x20, 2, 0, 0);
const MAX_REASON_LENGTH = 300;
const MAX_PACKET_ID = 0xffff;

/** What a client's CONNECT says about how to talk to it. */
export interface Dialect {
  readonly version: Version;
  readonly receiveMaximum: number;
  readonly maxPacketSize: number;
  readonly wantsReasons: boolean;
}

function plainDialect(version: Version): Dialect {
  return { version, receiveMaximum: MAX_PACKET_ID, maxPacketSize: 2 ** 28, wantsReasons: true };
}

export const UNKNOWN_DIALECT = plainDialect(0);
const PLAIN_DIALECTS = { 3: plainDialect(3), 4: plainDialect(4), 5: plainDialect(5) };

export function dialectOf({ protocolVersion = 4, properties }: IConnectPacket): Dialect {
  const plain = PLAIN_DIALECTS[protocolVersion];
  if (properties === undefined) return plain;
  return {
    version: protocolVersion,
    receiveMaximum: properties.receiveMaximum ?? plain.receiveMaximum,
    maxPacketSize: properties.maximumPacketSize ?? plain.maxPacketSize,
    wantsReasons: properties.requestProblemInformation ?? true,
  };
}

export function acceptingConnack(dialect: Dialect, properties: IConnackPacket['properties']): Uint8Array {
  if (dialect.version !== 5) return CONNACK_ACCEPTED;
  return encodePacket({ cmd: 'connack', sessionPresent: false, reasonCode: CODE.success, properties }, 5);
}

export function refusingConnack(dialect: Dialect, cause: Failure): Uint8Array {
  const codes = { returnCode: connackReturnCode(cause), reasonCode: connackCode(cause) };
  // Which credentials or tenants exist is not for a stranger to learn.
  const explanation = codes.reasonCode === CODE.badCredentials ? 'the credentials were not accepted' : explain(cause);
  return encodeExplained({ cmd: 'connack', sessionPresent: false, ...codes }, dialect, explanation);
}

/** In MQTT 3 this is a PUBACK like any other, so it is only for a client that asked to have errors ignored. */
export function failedPuback(dialect: Dialect, messageId: number, cause: Failure): Uint8Array {
  const explanation = dialect.wantsReasons ? explain(cause) : undefined;
  return encodeExplained({ cmd: 'puback', messageId, reasonCode: pubackCode(cause) }, dialect, explanation);
}

export function suback(dialect: Dialect, messageId: number, results: readonly (number | Failure)[]): Uint8Array {
  const codeOf = dialect.version === 5 ? subackCode : (): number => CODE.unspecified;
  const granted = results.map((result) => (isFailure(result) ? codeOf(result) : result));
  const refusal = dialect.wantsReasons ? results.find(isFailure) : undefined;
  return encodeExplained({ cmd: 'suback', messageId, granted }, dialect, refusal && explain(refusal));
}

export function unsuback({ version }: Dialect, messageId: number, removed: readonly boolean[]): Uint8Array {
  const granted = removed.map((existed) => (existed ? CODE.success : CODE.noSubscriptionExisted));
  return encodePacket({ cmd: 'unsuback', messageId, granted }, version);
}

/** MQTT 5 only. */
export function disconnect(dialect: Dialect, cause: Failure): Uint8Array {
  return encodeExplained({ cmd: 'disconnect', reasonCode: disconnectCode(cause) }, dialect, explain(cause));
}

export interface Publication {
  readonly topic: string;
  readonly payload: Buffer;
  /** Undefined for QoS 0. */
  readonly messageId: number | undefined;
  readonly contentType: string | undefined;
  readonly subscriptionIdentifier: number | undefined;
}

/** Undefined if the packet would be larger than the client takes. */
export function publish(dialect: Dialect, publication: Publication): Uint8Array | undefined {
  const { topic, payload, messageId, contentType, subscriptionIdentifier } = publication;
  const properties = { ...(contentType && { contentType }), ...(subscriptionIdentifier && { subscriptionIdentifier }) };
  const qos = messageId === undefined ? 0 : 1;
  const packet: IPublishPacket = {
    cmd: 'publish',
    topic,
    payload,
    qos,
    messageId,
    retain: false,
    dup: false,
    properties,
  };
  const bytes = encodePacket(packet, dialect.version);
  return bytes.length <= dialect.maxPacketSize ? bytes : undefined;
}

function explain({ reason, detail, status }: Failure): string {
  // The detail of a fault behind the adapter names hosts and addresses; that is for the operator's log.
  const text = status >= 500 ? reason : `${reason}: ${detail}`;
  return text
    .slice(0, MAX_REASON_LENGTH)
    .toWellFormed()
    .replaceAll(/\p{Cc}/gu, ' ');
}

function encodeExplained(packet: Packet, dialect: Dialect, reasonString: string | undefined): Uint8Array {
  if (dialect.version === 5 && reasonString !== undefined) {
    const explained = encodePacket({ ...packet, properties: { reasonString } } as Packet, 5);
    if (explained.length <= dialect.maxPacketSize) return explained;
  }
  return encodePacket(packet, dialect.version);
}
