// A Kafka record on its way to the Kafka actor. The shards encode its headers, so that one thread need not do it for all.
import { type DownstreamMessage, OCTET_STREAM } from '../../hono/messages.ts';
import { typedJson } from '../../hono/numbers.ts';
import type { OutgoingRecord, RecordHeaders } from '../../kafka/record.ts';
import { writeHeaders } from '../../kafka/record-fields.ts';
import { ByteTemplate } from '../../util/byte-template.ts';
import { ByteWriter, getUint32, putUint32 } from '../../util/byte-writer.ts';
import type { Time } from '../../util/clock.ts';

/** Offsets. The key, the encoded headers and the value follow each other. */
const AT = { keySize: 0, headersSize: 4, hasValue: 8, key: 9 } as const;
const TIME_DIGITS = 13;
const BLANK_TIME = 10 ** (TIME_DIGITS - 1);

const scratch = new ByteWriter(1024);
const lastTime = { wall: 0, digits: '' };

type RecordContent = Omit<DownstreamMessage, 'to'>;

/** Hono's record for a message. `now` is its creation time, unless it has one. */
export function recordOf(
  message: RecordContent,
  now: number,
): OutgoingRecord & { key: string; headers: RecordHeaders } {
  const { properties = {} } = message;
  const headers: [string, string][] = [];
  const add = (name: string, value: unknown): void => {
    if (value !== undefined) headers.push([name, typeof value === 'string' ? value : typedJson(value)]);
  };
  add('creation-time', message.creationTime ?? now);
  add('content-type', message.contentType ?? OCTET_STREAM);
  add('content-encoding', message.contentEncoding);
  add('correlation-id', message.correlationId);
  add('ttl', message.ttlMs);
  add('x-opt-retain', message.annotations?.['x-opt-retain']);
  for (const name in properties) add(name, properties[name]);
  return { key: String(properties.device_id), value: message.body, headers };
}

export function packRecord(message: RecordContent, now: number): Buffer {
  const { key, value, headers } = recordOf(message, now);
  const keyBytes = Buffer.from(key);
  scratch.length = AT.key;
  scratch.append(keyBytes);
  writeHeaders(scratch, headers);
  putUint32(scratch.bytes, AT.keySize, keyBytes.length);
  putUint32(scratch.bytes, AT.headersSize, scratch.length - AT.key - keyBytes.length);
  scratch.bytes[AT.hasValue] = Number(value !== undefined);
  if (value !== undefined) scratch.append(value);
  return scratch.take();
}

/** Its parts are views of `bytes`. */
export function unpackRecord(bytes: Uint8Array, start: number, end: number): OutgoingRecord {
  const keyEnd = start + AT.key + getUint32(bytes, start + AT.keySize);
  const headersEnd = keyEnd + getUint32(bytes, start + AT.headersSize);
  return {
    key: bytes.subarray(start + AT.key, keyEnd),
    headers: bytes.subarray(keyEnd, headersEnd),
    value: bytes[start + AT.hasValue] === 1 ? bytes.subarray(headersEnd, end) : undefined,
  };
}

export class RecordTemplate extends ByteTemplate {
  readonly #timeAt: number;

  constructor(message: RecordContent) {
    const packed = packRecord({ ...message, body: new Uint8Array() }, BLANK_TIME);
    super(packed);
    // It is the first header, so no text of a device's comes between the key and it.
    this.#timeAt = packed.indexOf(String(BLANK_TIME), AT.key + getUint32(packed, AT.keySize));
  }

  fillGaps({ bytes }: ByteWriter, base: number, _payloadSize: number, { wall }: Time): void {
    if (wall !== lastTime.wall) Object.assign(lastTime, { wall, digits: String(wall).padStart(TIME_DIGITS, '0') });
    for (let at = 0; at < TIME_DIGITS; at++) bytes[base + this.#timeAt + at] = lastTime.digits.charCodeAt(at);
  }
}
