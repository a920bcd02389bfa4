import { ByteWriter } from '../../../util/byte-writer.ts';

const MIN_SIZE = 256;

/** Input that cannot be acted on yet: the start of a packet, or packets behind one that waits. */
export class Backlog {
  start = 0;
  readonly #buffer: ByteWriter;

  constructor(bytes: Buffer, start: number, end: number) {
    this.#buffer = new ByteWriter(Math.max(MIN_SIZE, end - start));
    this.#buffer.append(bytes, start, end);
  }

  get bytes(): Buffer {
    return this.#buffer.bytes;
  }

  get end(): number {
    return this.#buffer.length;
  }

  append(bytes: Buffer, size: number): void {
    if (this.start > 0) {
      this.bytes.copyWithin(0, this.start, this.end);
      this.#buffer.length -= this.start;
      this.start = 0;
    }
    this.#buffer.append(bytes, 0, size);
  }
}
