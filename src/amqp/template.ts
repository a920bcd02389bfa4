import { randomBytes } from 'node:crypto';
import { ByteTemplate } from '../util/byte-template.ts';
import type { ByteWriter } from '../util/byte-writer.ts';
import type { Time } from '../util/clock.ts';
import { encodeWithLayout, type Message } from './message.ts';

/** A multiple of 4, since they are copied by the word. */
const ID_DIGITS = 12;
const ID_PREFIX = `${randomBytes(6).toString('base64url')}-`;
/** From the start of the properties section: descriptor, list header, string header, our prefix. */
const ID_OFFSET = 3 + 9 + 2 + ID_PREFIX.length;
const BLANK_ID = ID_PREFIX + '0'.repeat(ID_DIGITS);
const TIMESTAMP_SIZE = 8;
const DATA_HEADER = Uint8Array.of(0x00, 0x53, 0x75, 0xb0, 0, 0, 0, 0);
const DIGIT_ZERO = 0x30;
const DIGIT_NINE = 0x39;

/** This thread's message counter, kept as the decimal text that goes on the wire. */
const idDigits = Buffer.alloc(ID_DIGITS, DIGIT_ZERO);
const idWords = new DataView(idDigits.buffer, idDigits.byteOffset, ID_DIGITS);

function advanceId(): void {
  let at = ID_DIGITS - 1;
  for (; at > 0 && idDigits[at] === DIGIT_NINE; at--) idDigits[at] = DIGIT_ZERO;
  (idDigits[at] as number)++;
}

export function nextMessageId(): string {
  advanceId();
  return ID_PREFIX + idDigits.toString('latin1');
}

/** An AMQP message up to its body. Its gaps are the message id, the creation time and the body's size. */
export class MessageTemplate extends ByteTemplate {
  readonly #idAt: number;
  readonly #timeAt: number;

  constructor(message: Omit<Message, 'messageId' | 'creationTime' | 'body'>) {
    const { bytes, propertiesStart, propertiesEnd } = encodeWithLayout({
      ...message,
      messageId: BLANK_ID,
      creationTime: 0,
    });
    super(Buffer.concat([bytes, DATA_HEADER]));
    this.#idAt = propertiesStart + ID_OFFSET;
    this.#timeAt = propertiesEnd - TIMESTAMP_SIZE;
  }

  fillGaps({ view }: ByteWriter, base: number, payloadSize: number, { wall }: Time): void {
    advanceId();
    const idAt = base + this.#idAt;
    for (let at = 0; at < ID_DIGITS; at += 4) view.setInt32(idAt + at, idWords.getInt32(at, true), true);
    view.setInt32(base + this.#timeAt, wall / 2 ** 32);
    view.setInt32(base + this.#timeAt + 4, wall);
    view.setInt32(base + this.size - 4, payloadSize);
  }
}
