import { type ByteWriter, putUint32 } from '../util/byte-writer.ts';
import { Encoded } from './decoder.ts';

const DESCRIBED = 0x00;
const NULL = 0x40;
const SMALL_ULONG = 0x53;
const LIST = 0xd0;
const MAP = 0xd1;
const BINARY = 0xa0;
const STRING = 0xa1;
const SYMBOL = 0xa3;
/** Turns the type of a short string or binary into that of a long one. */
const WIDE = 0x10;
/** What follows the type of a list or map. `end` fills it in. */
const SIZE_AND_COUNT = 8;
/** Up to this length, a loop beats two calls into Node. */
const SHORT_TEXT = 64;

/** Appends AMQP values to a buffer. Each method writes null for `undefined`. */
export class Encoder {
  readonly #out: ByteWriter;

  constructor(out: ByteWriter) {
    this.#out = out;
  }

  descriptor(code: number): this {
    this.#begin(DESCRIBED, 0);
    return this.#withByte(SMALL_ULONG, code);
  }

  /** Returns the mark that `end` needs once the fields are written. */
  beginList(code: number): number {
    return this.descriptor(code).#begin(LIST, SIZE_AND_COUNT);
  }

  end(mark: number, count: number): this {
    const { bytes, length } = this.#out;
    putUint32(bytes, mark, length - mark - 4);
    putUint32(bytes, mark + 4, count);
    return this;
  }

  /** Entries whose value is undefined are left out. */
  map(entries: Readonly<Record<string, unknown>>, keys: 'string' | 'symbol'): this {
    const mark = this.#begin(MAP, SIZE_AND_COUNT);
    let count = 0;
    for (const key in entries) {
      const value = entries[key];
      if (value === undefined) continue;
      this.#text(keys === 'string' ? STRING : SYMBOL, key).value(value);
      count += 2;
    }
    return this.end(mark, count);
  }

  /** Integers become int, or long if they need it; never uint, which Hono's client cannot read. See hono/numbers.ts. */
  value(value: unknown): this {
    if (typeof value === 'string') return this.#text(STRING, value);
    if (value === undefined || value === null) return this.null();
    if (typeof value === 'boolean') return this.boolean(value);
    if (typeof value === 'number') return this.#number(value);
    if (value instanceof Uint8Array) return this.binary(value);
    if (value instanceof Number) return this.#double(value.valueOf());
    if (typeof value === 'bigint') return this.#long(value);
    if (!(value instanceof Encoded)) throw new TypeError('only a scalar can be encoded here');
    this.#out.append(value.bytes);
    return this;
  }

  null(count = 1): this {
    const out = this.#out;
    for (let at = out.advance(count); at < out.length; at++) out.bytes[at] = NULL;
    return this;
  }

  boolean(value: boolean): this {
    this.#begin(value ? 0x41 : 0x42, 0);
    return this;
  }

  ubyte(value: number | undefined): this {
    return value === undefined ? this.null() : this.#withByte(0x50, value);
  }

  ushort(value: number | undefined): this {
    if (value === undefined) return this.null();
    const at = this.#begin(0x60, 2);
    this.#out.bytes.writeUInt16BE(value, at);
    return this;
  }

  uint(value: number | undefined): this {
    if (value === undefined) return this.null();
    return value < 256 ? this.#withByte(0x52, value) : this.#withInt32(0x70, value);
  }

  ulong(value: number | undefined): this {
    return value === undefined ? this.null() : this.#withInt64(0x80, value);
  }

  timestamp(value: number | undefined): this {
    return value === undefined ? this.null() : this.#withInt64(0x83, value);
  }

  symbol(value: string | undefined): this {
    return value === undefined ? this.null() : this.#text(SYMBOL, value);
  }

  /** A string is written in UTF-8. */
  binary(value: Uint8Array | string): this {
    if (typeof value === 'string') return this.#text(BINARY, value);
    this.#sized(BINARY, value.length).#out.append(value);
    return this;
  }

  #number(value: number): this {
    if (!Number.isSafeInteger(value)) return this.#double(value);
    if (value >= -128 && value < 128) return this.#withByte(0x54, value);
    return value === (value | 0) ? this.#withInt32(0x71, value) : this.#withInt64(0x81, value);
  }

  #long(value: bigint): this {
    const at = this.#begin(0x81, 8);
    this.#out.bytes.writeBigInt64BE(value, at);
    return this;
  }

  #double(value: number): this {
    const at = this.#begin(0x82, 8);
    this.#out.bytes.writeDoubleBE(value, at);
    return this;
  }

  #text(type: number, text: string): this {
    if (text.length <= SHORT_TEXT && this.#ascii(type, text)) return this;
    const size = Buffer.byteLength(text);
    const at = this.#sized(type, size).#out.advance(size);
    this.#out.bytes.write(text, at, size);
    return this;
  }

  /** False, with nothing written, if it is not all ASCII. */
  #ascii(type: number, text: string): boolean {
    const out = this.#out;
    const start = this.#begin(type, 1 + text.length);
    const { bytes } = out;
    bytes[start] = text.length;
    let bits = 0;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      bytes[start + 1 + at] = code;
      bits |= code;
    }
    if (bits > 0x7f) out.length = start - 1;
    return bits <= 0x7f;
  }

  #sized(type: number, size: number): this {
    return size < 256 ? this.#withByte(type, size) : this.#withInt32(type | WIDE, size);
  }

  #withByte(type: number, value: number): this {
    const at = this.#begin(type, 1);
    this.#out.bytes[at] = value;
    return this;
  }

  #withInt32(type: number, value: number): this {
    const at = this.#begin(type, 4);
    putUint32(this.#out.bytes, at, value);
    return this;
  }

  #withInt64(type: number, value: number): this {
    const at = this.#begin(type, 8);
    putUint32(this.#out.bytes, at, Math.floor(value / 2 ** 32));
    putUint32(this.#out.bytes, at + 4, value);
    return this;
  }

  /** Writes a type, and returns where the `size` bytes that follow it go. */
  #begin(type: number, size: number): number {
    const at = this.#out.advance(1 + size);
    this.#out.bytes[at] = type;
    return at + 1;
  }
}
