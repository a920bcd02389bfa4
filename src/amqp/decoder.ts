// AMQP's type system, read straight into plain values. rhea's reader builds two objects for every value.
import { getUint32 } from '../util/byte-writer.ts';

const MAX_DEPTH = 64;
/** Some types take no bytes in an array, so a count cannot be checked against the bytes alone. */
export const MAX_EMPTY_ELEMENTS = 256;
const DESCRIBED = 0x00;
const NULL = 0x40;
const SHORT_MAP = 0xc1;
const LONG_MAP = 0xd1;
/** The bytes that a value takes, by the upper half of its type from 0x4 to 0x9. Later types carry their size. */
const WIDTHS = [0, 1, 2, 4, 8, 16];

/** The standard's symbolic descriptors, which a peer may use in place of the numbers. */
const CODES_BY_NAME = new Map<unknown, number>(
  [
    [0x10, 'open:list begin:list attach:list flow:list transfer:list disposition:list detach:list end:list close:list'],
    [0x1d, 'error:list'],
    [0x23, 'received:list accepted:list rejected:list released:list modified:list source:list target:list'],
    [0x70, 'header:list delivery-annotations:map message-annotations:map properties:list'],
    [0x74, 'application-properties:map data:binary amqp-sequence:list amqp-value:* footer:map'],
  ].flatMap(([first, names]) => `${names}`.split(' ').map((name, at) => [`amqp:${name}`, Number(first) + at] as const)),
);

export class Described {
  readonly code: unknown;
  readonly value: unknown;

  constructor(code: unknown, value: unknown) {
    this.code = code;
    this.value = value;
  }
}

/** A value that is passed on without being understood. */
export class Encoded {
  readonly bytes: Buffer;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }
}

/** The fields of a described list, such as an outcome or an error. */
export function fieldsOf(described: unknown): readonly unknown[] {
  return described instanceof Described && Array.isArray(described.value) ? described.value : [];
}

/** Every method throws on bytes that are malformed or cut short. Binary values are views of the input. */
export class Decoder {
  at: number;
  readonly #bytes: Buffer;
  readonly #end: number;
  #depth = 0;
  #fieldsLeft = 0;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.#bytes = bytes;
    this.at = start;
    this.#end = end;
  }

  get done(): boolean {
    return this.at >= this.#end;
  }

  get nextIsString(): boolean {
    return ((this.#bytes[this.at] as number) & 0xef) === 0xa1;
  }

  get nextIsBinary(): boolean {
    return ((this.#bytes[this.at] as number) & 0xef) === 0xa0;
  }

  /** Reads the descriptor of a described value, which then follows. */
  descriptor(): unknown {
    if (this.#byte() !== DESCRIBED) throw new RangeError('a described value was expected');
    return this.#descriptorCode();
  }

  /** Maps have no prototype, times are epoch milliseconds, and longs beyond 2^53 are rounded. */
  value(): unknown {
    return this.#read(this.#byte());
  }

  /** Enters a list, to take its fields one by one until `endFields`. Any other value counts as an empty list. */
  beginFields(): this {
    const type = this.#bytes[this.at];
    this.#fieldsLeft = 0;
    if (type === 0xc0 || type === 0xd0) this.#fieldsLeft = this.#count(this.#byte() === 0xd0);
    else this.skipValue();
    return this;
  }

  /** Null beyond the last. */
  field(): unknown {
    if (this.#fieldsLeft === 0) return null;
    this.#fieldsLeft--;
    return this.value();
  }

  /** Undefined for null. */
  encodedField(): Encoded | undefined {
    if (this.#fieldsLeft === 0 || this.#bytes[this.at] === NULL) return void this.field();
    this.#fieldsLeft--;
    return this.#encoded();
  }

  /** The field stays `Encoded`, unless it is a string. */
  opaqueField(): string | Encoded | undefined {
    return this.#fieldsLeft > 0 && this.nextIsString ? (this.field() as string) : this.encodedField();
  }

  skipFields(count: number): this {
    const left = Math.max(0, this.#fieldsLeft - count);
    for (; this.#fieldsLeft > left; this.#fieldsLeft--) this.skipValue();
    return this;
  }

  endFields(): void {
    this.skipFields(this.#fieldsLeft);
  }

  /** Reads a map whose values stay `Encoded`. Any other value counts as an empty map. */
  encodedEntries(): [key: unknown, value: Encoded][] {
    const type = this.#bytes[this.at];
    const entries: [unknown, Encoded][] = [];
    if (type !== SHORT_MAP && type !== LONG_MAP) this.skipValue();
    else {
      for (let count = this.#enter(this.#byte() === LONG_MAP); count > 1; count -= 2) {
        entries.push([this.value(), this.#encoded()]);
      }
      this.#depth--;
    }
    return entries;
  }

  #encoded(): Encoded {
    return new Encoded(this.#bytes.subarray(this.at, this.skipValue()));
  }

  #descriptorCode(): unknown {
    const descriptor = this.value();
    return typeof descriptor === 'string' ? (CODES_BY_NAME.get(descriptor) ?? descriptor) : descriptor;
  }

  // biome-ignore format: one type a line
  #read(type: number): unknown {
    const bytes = this.#bytes;
    switch (type) {
      case 0x00: return this.#described();
      case 0x40: return null;
      case 0x41: return true;
      case 0x42: return false;
      case 0x43: case 0x44: return 0;
      case 0x45: return [];
      case 0x50: case 0x52: case 0x53: return this.#byte();
      case 0x51: case 0x54: case 0x55: return (this.#byte() << 24) >> 24;
      case 0x56: return this.#byte() !== 0;
      case 0x60: return bytes.readUInt16BE(this.#skip(2));
      case 0x61: return bytes.readInt16BE(this.#skip(2));
      case 0x70: return this.#size(true);
      case 0x71: return this.#size(true) | 0;
      case 0x72: return bytes.readFloatBE(this.#skip(4));
      case 0x73: return String.fromCodePoint(this.#size(true));
      case 0x74: return bytes.subarray(this.#skip(4), this.at);
      case 0x80: return this.#size(true) * 2 ** 32 + this.#size(true);
      case 0x81: case 0x83: return (this.#size(true) | 0) * 2 ** 32 + this.#size(true);
      case 0x82: return bytes.readDoubleBE(this.#skip(8));
      case 0x84: return bytes.subarray(this.#skip(8), this.at);
      case 0x94: case 0x98: return bytes.subarray(this.#skip(16), this.at);
      case 0xa0: case 0xb0: return bytes.subarray(this.#skip(this.#size(type > 0xaf)), this.at);
      case 0xa1: case 0xa3: case 0xb1: case 0xb3: return bytes.toString('utf8', this.#skip(this.#size(type > 0xaf)), this.at);
      case 0xc0: case 0xd0: return this.#list(type === 0xd0);
      case 0xc1: case 0xd1: return this.#map(type === 0xd1);
      case 0xe0: case 0xf0: return this.#array(type === 0xf0);
      default: throw new RangeError(`unknown type 0x${type.toString(16)}`);
    }
  }

  #described(): Described {
    this.#descend();
    const described = new Described(this.#descriptorCode(), this.value());
    this.#depth--;
    return described;
  }

  #list(wide: boolean): unknown[] {
    const items = new Array<unknown>(this.#enter(wide));
    for (let index = 0; index < items.length; index++) items[index] = this.value();
    this.#depth--;
    return items;
  }

  /** Returns where the value ends. What is inside a list, map or array is not looked at. */
  skipValue(): number {
    const type = this.#byte();
    if (type === DESCRIBED) {
      this.#descend();
      this.skipValue();
      this.skipValue();
      this.#depth--;
    } else if (type < NULL) throw new RangeError(`unknown type 0x${type.toString(16)}`);
    else this.#skip(WIDTHS[(type - NULL) >> 4] ?? this.#size((type & 0x10) !== 0));
    return this.at;
  }

  #map(wide: boolean): Record<string, unknown> {
    const map: Record<string, unknown> = Object.create(null);
    for (let count = this.#enter(wide); count > 0; count -= 2) {
      const key = this.value();
      const value = count > 1 ? this.value() : null;
      if (typeof key !== 'object') map[key as string] = value;
    }
    this.#depth--;
    return map;
  }

  #array(wide: boolean): unknown[] {
    const length = this.#enter(wide);
    let type = this.#byte();
    for (; type === DESCRIBED; type = this.#byte()) this.value();
    const items = Array.from({ length }, () => this.#read(type));
    this.#depth--;
    return items;
  }

  #enter(wide: boolean): number {
    this.#descend();
    return this.#count(wide);
  }

  /** Reads the header of a list, map or array. */
  #count(wide: boolean): number {
    this.#skip(wide ? 4 : 1);
    const count = this.#size(wide);
    if (count > this.#end - this.at + MAX_EMPTY_ELEMENTS) throw new RangeError(`impossible element count ${count}`);
    return count;
  }

  #descend(): void {
    if (++this.#depth > MAX_DEPTH) throw new RangeError(`values are nested more than ${MAX_DEPTH} deep`);
  }

  #size(wide: boolean): number {
    return wide ? getUint32(this.#bytes, this.#skip(4)) : this.#byte();
  }

  #byte(): number {
    if (this.at >= this.#end) throw cutShort();
    return this.#bytes[this.at++] as number;
  }

  /** Returns where the skipped bytes start. */
  #skip(size: number): number {
    const start = this.at;
    if (start + size > this.#end) throw cutShort();
    this.at = start + size;
    return start;
  }
}

function cutShort(): RangeError {
  return new RangeError('a value is cut short');
}
