import { type ByteWriter, putUint32 } from '../util/byte-writer.ts';
import { Encoded } from './decoder.ts';

const LIST = 0xd0;
const MAP = 0xd1;
const BINARY = 0xa0;
const STRING = 0xa1;
const SYMBOL = 0xa3;
/** Turns the type of a short string or binary into that of a long one. */
const WIDE = 0x10;
/** Up to here, copying ASCII in a loop beats a call into Node. */
const SHORT_TEXT = 48;

/** Appends AMQP values to a buffer. Each method writes null for `undefined`. */
export class Encoder {
  readonly #out: ByteWriter;

  constructor(out: ByteWriter) {
    this.#out = out;
  }

  descriptor(code: number): this {
    return this.#byte(0x00).#typed(0x53, code);
  }

  /** Returns the mark that `end` needs once the fields are written. */
  beginList(code: number): number {
    return this.descriptor(code).#begin(LIST);
  }

  end(mark: number, count: number): this {
    const { bytes, length } = this.#out;
    putUint32(bytes, mark, length - mark - 4);
    putUint32(bytes, mark + 4, count);
    return this;
  }

  /** Entries whose value is undefined are left out. */
  map(entries: Readonly<Record<string, unknown>>, keys: 'string' | 'symbol'): this {
    const mark = this.#begin(MAP);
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
    if (typeof value === 'boolean') return this.boolean(value);
    if (typeof value === 'number') return this.#number(value);
    if (value instanceof Uint8Array) return this.binary(value);
    if (value === undefined || value === null) return this.null();
    if (value instanceof Number) return this.#double(value.valueOf());
    if (typeof value === 'bigint') return this.#long(value);
    if (!(value instanceof Encoded)) throw new TypeError('only a scalar can be encoded here');
    this.#out.append(value.bytes);
    return this;
  }

  null(): this {
    return this.#byte(0x40);
  }

  boolean(value: boolean): this {
    return this.#byte(value ? 0x41 : 0x42);
  }

  ubyte(value: number | undefined): this {
    return value === undefined ? this.null() : this.#typed(0x50, value);
  }

  ushort(value: number | undefined): this {
    if (value === undefined) return this.null();
    return this.#byte(0x60)
      .#byte(value >> 8)
      .#byte(value);
  }

  uint(value: number | undefined): this {
    if (value === undefined) return this.null();
    return value < 256 ? this.#typed(0x52, value) : this.#byte(0x70).#uint32(value);
  }

  ulong(value: number | undefined): this {
    return value === undefined ? this.null() : this.#byte(0x80).#int64(value);
  }

  timestamp(value: number | undefined): this {
    return value === undefined ? this.null() : this.#byte(0x83).#int64(value);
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
    if (value >= -128 && value < 128) return this.#typed(0x54, value);
    return value === (value | 0) ? this.#byte(0x71).#uint32(value) : this.#byte(0x81).#int64(value);
  }

  #long(value: bigint): this {
    const out = this.#byte(0x81).#out;
    out.reserve(8);
    out.length = out.bytes.writeBigInt64BE(value, out.length);
    return this;
  }

  #double(value: number): this {
    const out = this.#byte(0x82).#out;
    out.reserve(8);
    out.length = out.bytes.writeDoubleBE(value, out.length);
    return this;
  }

  #text(type: number, text: string): this {
    const out = this.#out;
    const { length } = text;
    if (length <= SHORT_TEXT) {
      out.reserve(2 + length);
      const { bytes, length: start } = out;
      let allBits = 0;
      for (let at = 0; at < length; at++) {
        const code = text.charCodeAt(at);
        allBits |= code;
        bytes[start + 2 + at] = code;
      }
      if (allBits < 0x80) {
        this.#sized(type, length);
        out.length += length;
        return this;
      }
    }
    const size = Buffer.byteLength(text);
    this.#sized(type, size);
    out.reserve(size);
    out.length += out.bytes.write(text, out.length, size);
    return this;
  }

  #sized(type: number, size: number): this {
    return size < 256 ? this.#typed(type, size) : this.#byte(type | WIDE).#uint32(size);
  }

  #begin(type: number): number {
    const out = this.#byte(type).#out;
    // For the size and the count, which `end` fills in.
    out.reserve(8);
    out.length += 8;
    return out.length - 8;
  }

  #int64(value: number): this {
    return this.#uint32(Math.floor(value / 2 ** 32)).#uint32(value);
  }

  #uint32(value: number): this {
    const out = this.#out;
    out.reserve(4);
    putUint32(out.bytes, out.length, value);
    out.length += 4;
    return this;
  }

  #typed(type: number, byte: number): this {
    const out = this.#out;
    out.reserve(2);
    out.bytes[out.length] = type;
    out.bytes[out.length + 1] = byte;
    out.length += 2;
    return this;
  }

  #byte(value: number): this {
    const out = this.#out;
    out.reserve(1);
    out.bytes[out.length++] = value;
    return this;
  }
}
