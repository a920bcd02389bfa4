import { randomBytes } from 'node:crypto';
import { type ByteWriter, putUint32 } from '../util/byte-writer.ts';
import type { Time } from '../util/clock.ts';
import { encodeWithLayout, type Message } from './message.ts';

const ID_DIGITS = 12;
const ID_PREFIX = `${randomBytes(6).toString('base64url')}-`;
/** From the start of the properties section: descriptor, list header, string header, our prefix. */
const ID_OFFSET = 3 + 9 + 2 + ID_PREFIX.length;
const BLANK_ID = ID_PREFIX + '0'.repeat(ID_DIGITS);
const TIMESTAMP_SIZE = 8;
/** The descriptor of a data section, and the type of a long binary. Its size follows. */
const DATA_SECTION = 0x0053_75b0;
const DATA_HEADER_SIZE = 8;
const DIGIT_ZERO = 0x30;
const DIGIT_NINE = 0x39;

/** This thread's message counter, kept as the decimal text that goes on the wire. */
const idDigits = Buffer.alloc(ID_DIGITS, DIGIT_ZERO);

function advanceId(): void {
  let at = ID_DIGITS - 1;
  for (; at > 0 && idDigits[at] === DIGIT_NINE; at--) idDigits[at] = DIGIT_ZERO;
  (idDigits[at] as number)++;
}

export function nextMessageId(): string {
  advanceId();
  return ID_PREFIX + idDigits.toString('latin1');
}

/** Everything that a device's messages on one topic share, encoded once. Sending copies it and fills three gaps. */
export class MessageTemplate {
  /** One character for each byte. A string is one object, where a buffer is three in different places. */
  readonly #bytes: string;
  readonly #idAt: number;
  readonly #timeAt: number;

  constructor(message: Omit<Message, 'messageId' | 'creationTime' | 'body'>) {
    const { bytes, propertiesStart, propertiesEnd } = encodeWithLayout({
      ...message,
      messageId: BLANK_ID,
      creationTime: 0,
    });
    this.#bytes = bytes.toString('latin1');
    this.#idAt = propertiesStart + ID_OFFSET;
    this.#timeAt = propertiesEnd - TIMESTAMP_SIZE;
  }

  get size(): number {
    return this.#bytes.length + DATA_HEADER_SIZE;
  }

  write(out: ByteWriter, payload: Uint8Array, start: number, end: number, { wall }: Time): void {
    const base = out.length;
    out.reserve(this.size);
    const { bytes } = out;
    out.length += bytes.write(this.#bytes, base, this.#bytes.length, 'latin1');
    advanceId();
    const idAt = base + this.#idAt;
    for (let digit = 0; digit < ID_DIGITS; digit++) bytes[idAt + digit] = idDigits[digit] as number;
    putUint32(bytes, base + this.#timeAt, (wall / 2 ** 32) | 0);
    putUint32(bytes, base + this.#timeAt + 4, wall | 0);
    putUint32(bytes, out.length, DATA_SECTION);
    putUint32(bytes, out.length + 4, end - start);
    out.length += DATA_HEADER_SIZE;
    out.append(payload, start, end);
  }
}
