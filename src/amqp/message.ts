import { asBuffer, ByteWriter } from '../util/byte-writer.ts';
import { Decoder, type Encoded } from './decoder.ts';
import { Encoder } from './encoder.ts';

/** An id that is not an AMQP string stays opaque, so that it can be told apart and sent back unchanged. */
export type MessageId = string | Encoded;

/** Only scalars can be sent. */
export type Properties = Readonly<Record<string, unknown>>;

export interface Message {
  readonly durable?: boolean | undefined;
  readonly ttlMs?: number | undefined;
  readonly annotations?: Properties | undefined;
  readonly messageId?: MessageId | undefined;
  readonly to?: string | undefined;
  readonly subject?: string | undefined;
  readonly replyTo?: string | undefined;
  readonly correlationId?: MessageId | undefined;
  readonly contentType?: string | undefined;
  readonly contentEncoding?: string | undefined;
  readonly absoluteExpiryTime?: number | undefined;
  readonly creationTime?: number | undefined;
  readonly properties?: Properties | undefined;
  /** Sent as one data section, a string in UTF-8. Undefined sends no body section. */
  readonly body?: Uint8Array | string | undefined;
}

export interface ReceivedMessage extends Message {
  readonly deliveryCount: number;
  readonly isFirstAcquirer: boolean;
  readonly annotations: Properties;
  readonly properties: Properties;
  /** `string` and `binary` are amqp-value bodies. `body` is undefined for `none` and `other`. */
  readonly bodyKind: 'none' | 'data' | 'string' | 'binary' | 'other';
  readonly body: Buffer | undefined;
}

/** The descriptors of a message's sections, in their order. */
export const SECTION = {
  header: 0x70,
  deliveryAnnotations: 0x71,
  annotations: 0x72,
  properties: 0x73,
  applicationProperties: 0x74,
  data: 0x75,
  sequence: 0x76,
  value: 0x77,
  footer: 0x78,
} as const;

const NO_PROPERTIES: Properties = Object.freeze(Object.create(null));
const SCRATCH_SIZE = 16 * 1024;

const scratch = new ByteWriter(SCRATCH_SIZE);
const encoder = new Encoder(scratch);

export function encodeMessage(message: Message): Buffer {
  return Buffer.from(encodeWithLayout(message).bytes);
}

/**
 * Also says where the properties section lies, for callers that patch its fields in place. The bytes are only valid
 * until the next message is encoded.
 */
export function encodeWithLayout(message: Message): { bytes: Buffer; propertiesStart: number; propertiesEnd: number } {
  // One large message must not pin its buffer for ever.
  if (scratch.bytes.length > SCRATCH_SIZE) scratch.exchange();
  scratch.length = 0;
  if (message.durable || message.ttlMs !== undefined) {
    const header = encoder.beginList(SECTION.header);
    const durable = message.durable ?? false;
    encoder.boolean(durable).null().uint(message.ttlMs).end(header, 3);
  }
  if (message.annotations) encoder.descriptor(SECTION.annotations).map(message.annotations, 'symbol');
  const propertiesStart = scratch.length;
  const properties = encoder.beginList(SECTION.properties);
  encoder.value(message.messageId).null().value(message.to).value(message.subject).value(message.replyTo);
  encoder.value(message.correlationId).symbol(message.contentType).symbol(message.contentEncoding);
  encoder.timestamp(message.absoluteExpiryTime).timestamp(message.creationTime).end(properties, 10);
  const propertiesEnd = scratch.length;
  if (message.properties) encoder.descriptor(SECTION.applicationProperties).map(message.properties, 'string');
  if (message.body !== undefined) encoder.descriptor(SECTION.data).binary(message.body);
  return { bytes: scratch.bytes.subarray(0, scratch.length), propertiesStart, propertiesEnd };
}

/** Undefined if the bytes are not an AMQP message. A field of the wrong type reads as absent. */
export function decodeMessage(bytes: Uint8Array): ReceivedMessage | undefined {
  try {
    return readSections(new Decoder(asBuffer(bytes)));
  } catch {
    return undefined;
  }
}

type Draft = { -readonly [Field in keyof Required<ReceivedMessage>]: ReceivedMessage[Field] };

function readSections(decoder: Decoder): ReceivedMessage {
  const message: Draft = {
    durable: false,
    ttlMs: undefined,
    deliveryCount: 0,
    isFirstAcquirer: false,
    annotations: NO_PROPERTIES,
    messageId: undefined,
    to: undefined,
    subject: undefined,
    replyTo: undefined,
    correlationId: undefined,
    contentType: undefined,
    contentEncoding: undefined,
    absoluteExpiryTime: undefined,
    creationTime: undefined,
    properties: NO_PROPERTIES,
    bodyKind: 'none',
    body: undefined,
  };
  const data: Buffer[] = [];
  while (!decoder.done) {
    const code = decoder.descriptor();
    if (code === SECTION.header) readHeader(decoder.beginFields(), message);
    else if (code === SECTION.properties) readProperties(decoder.beginFields(), message);
    else if (code === SECTION.annotations) message.annotations = mapOf(decoder.value());
    else if (code === SECTION.applicationProperties) message.properties = mapOf(decoder.value());
    else if (code === SECTION.value || code === SECTION.sequence)
      [message.bodyKind, message.body] = readValueBody(decoder);
    else if (code !== SECTION.data || !decoder.nextIsBinary) decoder.value();
    else data.push(decoder.value() as Buffer);
  }
  if (data.length > 0) {
    message.bodyKind = 'data';
    message.body = data.length === 1 ? data[0] : Buffer.concat(data);
  }
  return message;
}

function readHeader(list: Decoder, message: Draft): void {
  message.durable = list.field() === true;
  message.ttlMs = numberOf(list.skipFields(1).field());
  message.isFirstAcquirer = list.field() === true;
  message.deliveryCount = numberOf(list.field()) ?? 0;
  list.endFields();
}

function readProperties(list: Decoder, message: Draft): void {
  message.messageId = list.opaqueField();
  message.to = textOf(list.skipFields(1).field());
  message.subject = textOf(list.field());
  message.replyTo = textOf(list.field());
  message.correlationId = list.opaqueField();
  message.contentType = textOf(list.field());
  message.contentEncoding = textOf(list.field());
  message.absoluteExpiryTime = numberOf(list.field());
  message.creationTime = numberOf(list.field());
  list.endFields();
}

function readValueBody(decoder: Decoder): [ReceivedMessage['bodyKind'], Buffer | undefined] {
  if (decoder.nextIsString) return ['string', Buffer.from(decoder.value() as string)];
  if (decoder.nextIsBinary) return ['binary', decoder.value() as Buffer];
  return [decoder.value() === null ? 'none' : 'other', undefined];
}

function textOf(field: unknown): string | undefined {
  return typeof field === 'string' ? field : undefined;
}

function numberOf(field: unknown): number | undefined {
  return typeof field === 'number' ? field : undefined;
}

function mapOf(section: unknown): Properties {
  const isMap = typeof section === 'object' && section !== null && Object.getPrototypeOf(section) === null;
  return isMap ? (section as Properties) : NO_PROPERTIES;
}
