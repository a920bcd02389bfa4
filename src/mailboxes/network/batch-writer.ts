import { MESSAGE_ROOM } from '../../amqp/message-run.ts';
import { ByteWriter, putUint32 } from '../../util/byte-writer.ts';
import { BATCH_BYTES, RUN, type RunKind } from './batch.ts';

/** A smaller batch is copied, so that it does not tie up a whole buffer while it waits for credit. */
const MIN_LENT_BYTES = BATCH_BYTES / 8;
const MAX_SPARE_BUFFERS = 16;
const NO_RUN = -1;

/** Lays out the records of a `MessageBatch`. Neighbours with the same address and kind become one run. */
export class BatchWriter {
  readonly #out = new ByteWriter(BATCH_BYTES);
  readonly #spareBuffers: Buffer<ArrayBuffer>[] = [];
  // The run that is being written.
  #address = NO_RUN;
  #kind = 0;
  #start = 0;
  #count = 0;
  #largest = 0;

  hasRoomFor(size: number): boolean {
    return this.#out.length + MESSAGE_ROOM + size <= BATCH_BYTES;
  }

  /** The caller appends `size` bytes. */
  beginMessage(address: number, kind: RunKind, size: number): ByteWriter {
    const out = this.#out;
    if (address !== this.#address || kind !== this.#kind) {
      this.#endRun();
      this.#address = address;
      this.#kind = kind;
    }
    this.#count++;
    if (size > this.#largest) this.#largest = size;
    out.reserve(MESSAGE_ROOM + size);
    out.view.setInt32(out.length, MESSAGE_ROOM + size);
    out.length += MESSAGE_ROOM;
    return out;
  }

  take(): Uint8Array<ArrayBuffer> {
    const out = this.#out;
    this.#endRun();
    this.#address = NO_RUN;
    this.#start = 0;
    return out.length < MIN_LENT_BYTES ? out.take() : out.exchange(this.#spareBuffers.pop());
  }

  reuse(buffer: ArrayBuffer): void {
    if (this.#spareBuffers.length < MAX_SPARE_BUFFERS) this.#spareBuffers.push(Buffer.from(buffer));
  }

  #endRun(): void {
    if (this.#count === 0) return;
    const { bytes, length: end } = this.#out;
    const start = this.#start;
    putUint32(bytes, start + RUN.address, this.#address);
    putUint32(bytes, start + RUN.end, end);
    putUint32(bytes, start + RUN.count, this.#count);
    putUint32(bytes, start + RUN.largest, this.#largest);
    bytes[start + RUN.kind] = this.#kind;
    this.#start = end;
    this.#count = this.#largest = 0;
  }
}
