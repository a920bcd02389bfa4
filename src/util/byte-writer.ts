/** Below this, a loop beats a call into Node. */
const SHORT_COPY = 24;
/** It takes any Uint8Array, and unlike `set` needs no view of the part to copy. */
const { copy } = Buffer.prototype as Buffer;

/** An append-only buffer for one turn's output. Callers `advance` or `reserve`, then write to `bytes` themselves. */
export class ByteWriter {
  bytes: Buffer<ArrayBuffer>;
  length = 0;
  readonly #initialSize: number;
  #view: DataView | undefined = undefined;

  constructor(initialSize: number) {
    this.#initialSize = initialSize;
    this.bytes = Buffer.allocUnsafeSlow(initialSize);
  }

  /** Of `bytes`. It writes a word in the time of a byte. */
  get view(): DataView {
    this.#view ??= new DataView(this.bytes.buffer, this.bytes.byteOffset, this.bytes.length);
    return this.#view;
  }

  reserve(size: number): void {
    if (this.length + size > this.bytes.length) this.#grow(size);
  }

  /** Counts `size` more bytes as written, and returns where they begin. It may replace `bytes`. */
  advance(size: number): number {
    const start = this.length;
    if (start + size > this.bytes.length) this.#grow(size);
    this.length = start + size;
    return start;
  }

  append(source: Uint8Array, start = 0, end = source.length): void {
    const size = end - start;
    this.reserve(size);
    const { bytes, length } = this;
    if (size === source.length) bytes.set(source, length);
    else if (size <= SHORT_COPY) for (let at = 0; at < size; at++) bytes[length + at] = source[start + at] as number;
    else copy.call(source, bytes, length, start, end);
    this.length += size;
  }

  /** What was written, without a copy. The writer starts over in `next`. */
  exchange(next: Buffer<ArrayBuffer> = Buffer.allocUnsafeSlow(this.#initialSize)): Buffer<ArrayBuffer> {
    const written = this.bytes.subarray(0, this.length);
    this.#use(next);
    this.length = 0;
    return written;
  }

  /** A copy of what was written, in memory of its own. The writer starts over. */
  take(): Buffer<ArrayBuffer> {
    const taken = Buffer.allocUnsafeSlow(this.length);
    this.bytes.copy(taken, 0, 0, this.length);
    // One burst must not pin a large buffer for ever.
    if (this.bytes.length > this.#initialSize && this.length * 8 < this.bytes.length) {
      this.#use(Buffer.allocUnsafeSlow(Math.max(this.#initialSize, this.bytes.length >> 1)));
    }
    this.length = 0;
    return taken;
  }

  #grow(size: number): void {
    const larger = Buffer.allocUnsafeSlow(Math.max(this.bytes.length * 2, this.length + size));
    this.bytes.copy(larger, 0, 0, this.length);
    this.#use(larger);
  }

  #use(bytes: Buffer<ArrayBuffer>): void {
    this.bytes = bytes;
    this.#view = undefined;
  }
}

/** Big-endian, without the argument checks of `Buffer.writeUInt32BE`. */
export function putUint32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

export function getUint32(bytes: Uint8Array, at: number): number {
  const high = ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
  return high * 0x10000 + (((bytes[at + 2] as number) << 8) | (bytes[at + 3] as number));
}

/** A Buffer over the same memory: bytes that crossed a thread arrive as a plain Uint8Array. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
