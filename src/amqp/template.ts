import { randomBytes } from 'node:crypto';
import { type ByteWriter, putUint32 } from '../util/byte-writer.ts';
import { encodeWithLayout, type Message } from './message.ts';

const ID_DIGITS = 12;
const ID_PREFIX = `${randomBytes(6).toString('base64url')}-`;
/** From the start of the properties section: descriptor, list header, string header, our prefix. */
const ID_OFFSET = 3 + 9 + 2 + ID_PREFIX.length;
const TIMESTAMP_SIZE = 8;
const DATA_HEADER = Uint8Array.of(0x00, 0x53, 0x75, 0xb0, 0, 0, 0, 0);
const DIGIT_ZERO = 0x30;
const DIGIT_NINE = 0x39;

/** This thread's message counter, kept as the decimal text that goes on the wire. */
const idDigits = new Uint8Array(ID_DIGITS).fill(DIGIT_ZERO);

function advanceId(): void {
  let at = ID_DIGITS - 1;
  for (; at > 0 && idDigits[at] === DIGIT_NINE; at--) idDigits[at] = DIGIT_ZERO;
  (idDigits[at] as number)++;
}

export function nextMessageId(): string {
  advanceId();
  return ID_PREFIX + String.fromCharCode(...idDigits);
}

/** Everything that a device's messages on one topic share, encoded once. Sending copies it and fills three gaps. */
export class MessageTemplate {
  /** One character for each byte. A string is one object, where a buffer is three in different places. */
  readonly #bytes: string;
  readonly #idAt: number;
  readonly #timeAt: number;

  constructor(message: Omit<Message, 'messageId' | 'creationTime' | 'body'>) {
    const messageId = ID_PREFIX.padEnd(ID_PREFIX.length + ID_DIGITS, '0');
    const { bytes, propertiesStart, propertiesEnd } = encodeWithLayout({ ...message, messageId, creationTime: 0 });
    this.#bytes = Buffer.concat([bytes, DATA_HEADER]).toString('latin1');
    this.#idAt = propertiesStart + ID_OFFSET;
    this.#timeAt = propertiesEnd - TIMESTAMP_SIZE;
  }

  get size(): number {
    return this.#bytes.length;
  }

  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, now: number): void {
    const base = out.length;
    out.reserve(this.size);
    const { bytes } = out;
    out.length += bytes.write(this.#bytes, base, this.size, 'latin1');
    advanceId();
    const idAt = base + this.#idAt;
    for (let digit = 0; digit < ID_DIGITS; digit++) bytes[idAt + digit] = idDigits[digit] as number;
    putUint32(bytes, base + this.#timeAt, now / 2 ** 32);
    putUint32(bytes, base + this.#timeAt + 4, now);
    putUint32(bytes, out.length - 4, end - start);
    out.append(payload, start, end);
  }
}
