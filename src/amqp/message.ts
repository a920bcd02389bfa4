import { asBuffer } from '../util/byte-writer.ts';
import { fieldsOf, type Typed, types, type Writer } from './rhea.ts';

/** An id that is not an AMQP string stays opaque, so that it can be told apart and sent back unchanged. */
export type MessageId = string | Typed;

/** Integers are encoded as int, or as long if they need it; never as uint, which Hono's client cannot read. */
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
const SEQUENCE = 0x76;
const VALUE = 0x77;

const SECTIONS_BY_NAME = new Map<unknown, number>([
  ['amqp:header:list', HEADER],
  ['amqp:delivery-annotations:map', DELIVERY_ANNOTATIONS],
  ['amqp:message-annotations:map', ANNOTATIONS],
  ['amqp:properties:list', PROPERTIES],
  ['amqp:application-properties:map', APPLICATION_PROPERTIES],
  ['amqp:data:binary', DATA],
  ['amqp:amqp-sequence:list', SEQUENCE],
  ['amqp:amqp-value:*', VALUE],
]);

const scratch = Buffer.allocUnsafeSlow(8192);

export function encodeMessage(message: Message): Buffer {
  return encodeWithLayout(message).bytes;
}

/** Also says where the properties section lies, for callers that patch its fields in place. */
export function encodeWithLayout(message: Message): { bytes: Buffer; propertiesStart: number; propertiesEnd: number } {
  const writer = new types.Writer(scratch);
  if (message.durable || message.ttlMs !== undefined) {
    writeSection(writer, HEADER, [message.durable ?? false, null, optional(message.ttlMs, types.wrap_uint)]);
  }
  if (message.annotations) writeSection(writer, ANNOTATIONS, wrapMap(message.annotations, types.wrap_symbol));
  const propertiesStart = writer.position;
  writeSection(writer, PROPERTIES, [
    message.messageId,
    null,
    message.to,
    message.subject,
    message.replyTo,
    message.correlationId,
    optional(message.contentType, types.wrap_symbol),
    optional(message.contentEncoding, types.wrap_symbol),
    optional(message.absoluteExpiryTime, types.wrap_timestamp),
    optional(message.creationTime, types.wrap_timestamp),
  ]);
  const propertiesEnd = writer.position;
  if (message.properties) writeSection(writer, APPLICATION_PROPERTIES, wrapMap(message.properties, types.wrap_string));
  if (message.body) writeSection(writer, DATA, types.wrap_binary(message.body));
  return { bytes: Buffer.from(writer.toBuffer()), propertiesStart, propertiesEnd };
}

function writeSection(writer: Writer, code: number, content: unknown): void {
  writer.write(types.wrap_described(content, code));
}

function optional<Value>(value: Value | undefined, wrap: (value: Value) => Typed): Typed | null {
  return value === undefined ? null : wrap(value);
}

function wrapMap(map: Properties, wrapKey: (key: string) => Typed): Typed {
  const items: Typed[] = [];
  for (const [key, value] of Object.entries(map)) {
    if (value !== undefined) items.push(wrapKey(key), wrapValue(value));
  }
  return types.Map32(items);
}

function wrapValue(value: unknown): Typed {
  if (typeof value !== 'number') return types.wrap(value);
  if (!Number.isSafeInteger(value)) return types.wrap_double(value);
  return value === (value | 0) ? types.wrap_int(value) : types.wrap_long(value);
}

function sectionCode(section: Typed): unknown {
  const descriptor = section.descriptor?.value;
  return SECTIONS_BY_NAME.get(descriptor) ?? descriptor;
}

/** Undefined if the bytes are not an AMQP message. A field of the wrong type reads as absent. */
export function decodeMessage(bytes: Uint8Array): ReceivedMessage | undefined {
  const sections = new Map<unknown, Typed>();
  const data: Buffer[] = [];
  try {
    const reader = new types.Reader(asBuffer(bytes));
    while (reader.remaining() > 0) {
      const section = reader.read();
      const code = sectionCode(section);
      if (code === undefined || reader.remaining() < 0) return undefined;
      if (code === DATA && Buffer.isBuffer(section.value)) data.push(section.value);
      sections.set(code, section);
    }
    const [durable, , ttl, , deliveryCount] = fieldsOf(sections.get(HEADER));
    const [id, , to, subject, replyTo, correlationId, type, encoding, expiry, creation] = fieldsOf(
      sections.get(PROPERTIES),
    );
    return {
      durable: durable?.value === true,
      ttlMs: numberOf(ttl),
      deliveryCount: numberOf(deliveryCount) ?? 0,
      annotations: mapOf(sections.get(ANNOTATIONS)),
      messageId: idOf(id),
      to: textOf(to),
      subject: textOf(subject),
      replyTo: textOf(replyTo),
      correlationId: idOf(correlationId),
      contentType: textOf(type),
      contentEncoding: textOf(encoding),
      absoluteExpiryTime: numberOf(expiry),
      creationTime: numberOf(creation),
      properties: mapOf(sections.get(APPLICATION_PROPERTIES)),
      ...bodyOf(sections, data),
    };
  } catch {
    return undefined;
  }
}

function bodyOf(sections: Map<unknown, Typed>, data: Buffer[]): Pick<ReceivedMessage, 'body' | 'bodyKind'> {
  if (data.length > 0) return { bodyKind: 'data', body: data.length === 1 ? data[0] : Buffer.concat(data) };
  const section = sections.get(VALUE) ?? sections.get(SEQUENCE);
  const value = section?.value;
  if (section === undefined || value === null) return { bodyKind: 'none', body: undefined };
  if (types.is_string(section)) return { bodyKind: 'string', body: Buffer.from(value as string) };
  const isBinary = (section.type.typecode & 0xef) === 0xa0;
  return isBinary ? { bodyKind: 'binary', body: value as Buffer } : { bodyKind: 'other', body: undefined };
}

function textOf(field: Typed | undefined): string | undefined {
  return typeof field?.value === 'string' ? field.value : undefined;
}

function numberOf(field: Typed | undefined): number | undefined {
  const value = field?.value;
  if (value instanceof Date) return value.getTime();
  return typeof value === 'number' ? value : undefined;
}

function idOf(field: Typed | undefined): MessageId | undefined {
  if (field === undefined || field.value === null) return undefined;
  return types.is_string(field) ? (field.value as string) : field;
}

function mapOf(section: Typed | undefined): Properties {
  const map: Record<string, unknown> = Object.create(null);
  const items = fieldsOf(section);
  for (let at = 0; at + 1 < items.length; at += 2) map[String(items[at]?.value)] = types.unwrap(items[at + 1]);
  return map;
}

/** A message that `decodeMessage` accepts, without the sections that concern only one hop. */
export function withoutHeader(bytes: Uint8Array): Uint8Array {
  const reader = new types.Reader(asBuffer(bytes));
  let start = 0;
  while (reader.remaining() > 0) {
    const code = sectionCode(reader.read());
    if (code !== HEADER && code !== DELIVERY_ANNOTATIONS) break;
    start = reader.position;
  }
  return bytes.subarray(start);
}
