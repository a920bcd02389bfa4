import { isUtf8 } from 'node:buffer';
import { type Failure, failure } from '../hono/failure.ts';

const MAX_LENGTH_BYTES = 4;

export const PADDED_LENGTH = malformed('a length has more bytes than it needs'); // MQTT-1.5.5-1

export function malformed(detail: string): Failure {
  return failure('malformed-packet', detail);
}

export function violation(detail: string): Failure {
  return failure('protocol-violation', detail);
}

/** Reads the fields of one packet. After the first fault every read gives an empty value, so callers check once. */
export class FieldReader {
  at: number;
  fault: Failure | undefined = undefined;
  readonly #bytes: Buffer;
  readonly #end: number;

  constructor(bytes: Buffer, start: number, end: number) {
    this.#bytes = bytes;
    this.at = start;
    this.#end = end;
  }

  get hasMore(): boolean {
    return this.fault === undefined && this.at < this.#end;
  }

  refuse(cause: Failure): void {
    this.fault ??= cause;
  }

  /** Big-endian. */
  integer(size: 1 | 2 | 4): number {
    return this.#skip(size) ? this.#bytes.readUIntBE(this.at - size, size) : 0;
  }

  variableInteger(): number {
    let value = 0;
    for (let place = 0; place < MAX_LENGTH_BYTES; place++) {
      const digit = this.integer(1);
      value |= (digit & 0x7f) << (7 * place);
      if (digit === 0 && place > 0) this.refuse(PADDED_LENGTH);
      if (digit < 0x80) return value;
    }
    this.refuse(malformed('a length has more than four bytes'));
    return 0;
  }

  /** A copy, because the bytes that were read may be reused for another connection. */
  binary(): Buffer {
    const size = this.integer(2);
    return this.#skip(size) ? Buffer.from(this.#bytes.subarray(this.at - size, this.at)) : Buffer.alloc(0);
  }

  text(): string {
    const size = this.integer(2);
    if (!this.#skip(size)) return '';
    const bytes = this.#bytes.subarray(this.at - size, this.at);
    if (!isUtf8(bytes) || bytes.includes(0)) this.refuse(malformed('a string is not valid UTF-8')); // MQTT-1.5.4-1 and -2
    return bytes.toString();
  }

  #skip(size: number): boolean {
    if (this.fault === undefined && this.at + size > this.#end)
      this.fault = malformed('the packet ends within a field');
    if (this.fault === undefined) this.at += size;
    return this.fault === undefined;
  }
}
