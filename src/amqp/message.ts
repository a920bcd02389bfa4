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
  /** Sent as one data section. Undefined sends no body section. */
  readonly body?: Uint8Array | undefined;
}

export interface ReceivedMessage extends Message {
  readonly deliveryCount: number;
  readonly annotations: Properties;
  readonly properties: Properties;
  /** `string` and `binary` are amqp-value bodies. `body` is undefined for `none` and `other`. */
  readonly bodyKind: 'none' | 'data' | 'string' | 'binary' | 'other';
  readonly body: Buffer | undefined;
}

const HEADER = 0x70;
const DELIVERY_ANNOTATIONS = 0x71;
const ANNOTATIONS = 0x72;
const PROPERTIES = 0x73;
const APPLICATION_PROPERTIES = 0x74;
const DATA = 0x75;
const EMPTY_DATA = Uint8Array.of(0x00, 0x53, DATA, 0xa0, 0);
const SEQUENCE = 0x76;
const VALUE = 0x77;

/** The message id and the correlation id, among the properties. */
const ID_FIELDS = 0b10_0001;
const NO_FIELDS: readonly unknown[] = [];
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
    const header = encoder.beginList(HEADER);
    const durable = message.durable ?? false;
    encoder.boolean(durable).null().uint(message.ttlMs).end(header, 3);
  }
  if (message.annotations) encoder.descriptor(ANNOTATIONS).map(message.annotations, 'symbol');
  const propertiesStart = scratch.length;
  const properties = encoder.beginList(PROPERTIES);
  encoder.value(message.messageId).null().value(message.to).value(message.subject).value(message.replyTo);
  encoder.value(message.correlationId).symbol(message.contentType).symbol(message.contentEncoding);
  encoder.timestamp(message.absoluteExpiryTime).timestamp(message.creationTime).end(properties, 10);
  const propertiesEnd = scratch.length;
  if (message.properties) encoder.descriptor(APPLICATION_PROPERTIES).map(message.properties, 'string');
  if (message.body) encoder.descriptor(DATA).binary(message.body);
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

function readSections(decoder: Decoder): ReceivedMessage {
  let header = NO_FIELDS;
  let fields = NO_FIELDS;
  let annotations = NO_PROPERTIES;
  let properties = NO_PROPERTIES;
  let bodyKind: ReceivedMessage['bodyKind'] = 'none';
  let body: Buffer | undefined;
  const data: Buffer[] = [];
  while (!decoder.done) {
    const code = decoder.descriptor();
    if (code === HEADER) header = decoder.fields();
    else if (code === PROPERTIES) fields = decoder.fields(ID_FIELDS);
    else if (code === ANNOTATIONS) annotations = mapOf(decoder.value());
    else if (code === APPLICATION_PROPERTIES) properties = mapOf(decoder.value());
    else if (code === DATA && decoder.nextIsBinary) data.push(decoder.value() as Buffer);
    else if (code === VALUE || code === SEQUENCE) [bodyKind, body] = readValueBody(decoder);
    else decoder.value();
  }
  if (data.length > 0) {
    bodyKind = 'data';
    body = data.length === 1 ? data[0] : Buffer.concat(data);
  }
  return {
    durable: header[0] === true,
    ttlMs: numberOf(header[2]),
    deliveryCount: numberOf(header[4]) ?? 0,
    annotations,
    messageId: (fields[0] ?? undefined) as MessageId | undefined,
    to: textOf(fields[2]),
    subject: textOf(fields[3]),
    replyTo: textOf(fields[4]),
    correlationId: (fields[5] ?? undefined) as MessageId | undefined,
    contentType: textOf(fields[6]),
    contentEncoding: textOf(fields[7]),
    absoluteExpiryTime: numberOf(fields[8]),
    creationTime: numberOf(fields[9]),
    properties,
    bodyKind,
    body,
  };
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

/** A message that `decodeMessage` accepts, without the sections that concern only one hop. */
export function withoutHeader(bytes: Uint8Array): Uint8Array {
  const decoder = new Decoder(asBuffer(bytes));
  let start = 0;
  while (!decoder.done) {
    const code = decoder.descriptor();
    if (code !== HEADER && code !== DELIVERY_ANNOTATIONS) break;
    start = decoder.skipValue();
  }
  return bytes.subarray(start);
}

/** The specification requires a body. Hono's notifications have none, and RabbitMQ 4 closes the link over that. */
export function withBody(message: Uint8Array): Uint8Array {
  const decoder = new Decoder(asBuffer(message));
  while (!decoder.done) {
    const code = decoder.descriptor();
    if (typeof code !== 'number' || code >= DATA) return message;
    decoder.skipValue();
  }
  return Buffer.concat([message, EMPTY_DATA]);
}
