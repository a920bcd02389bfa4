import { type Framer, PACKET, type Version } from '../../../mqtt/framer.ts';
import { ByteWriter } from '../../../util/byte-writer.ts';

const MIN_SIZE = 256;

/** Input that cannot be acted on yet: the start of a packet, or packets behind one that waits. */
export class Backlog {
  start = 0;
  readonly #buffer: ByteWriter;
  /** Where `extract` and `preview` have got to. */
  #searched = 0;
  #previewed = 0;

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

  get size(): number {
    return this.end - this.start;
  }

  append(bytes: Buffer, size: number): void {
    if (this.start > 0) {
      this.bytes.copyWithin(0, this.start, this.end);
      this.#buffer.length -= this.start;
      this.#searched -= this.start;
      this.#previewed -= this.start;
      this.start = 0;
    }
    this.#buffer.append(bytes, 0, size);
  }

  hasPublish(frame: Framer, version: Version): boolean {
    for (let at = this.start; at < this.end && frame.scan(this.bytes, at, this.end, version) === true; at = frame.end) {
      if (frame.type === PACKET.publish) return true;
    }
    return false;
  }

  /** Shows the first `count` whole packets in `frame`, unless some that it has shown are still here. */
  preview(frame: Framer, version: Version, count: number, look: (bytes: Buffer) => void): void {
    const { bytes, end } = this;
    let at = this.start;
    if (this.#previewed > at) return;
    for (let shown = 0; shown < count && at < end && frame.scan(bytes, at, end, version) === true; shown++) {
      at = frame.end;
      look(bytes);
    }
    this.#previewed = at;
  }

  /** Shows each whole packet up to a DISCONNECT in `frame`, once. Those that `take` deals with are removed. */
  extract(frame: Framer, version: Version, take: (bytes: Buffer) => boolean): void {
    const { bytes, end } = this;
    let at = Math.max(this.start, this.#searched);
    let kept = at;
    while (at < end && frame.scan(bytes, at, end, version) === true && frame.type !== PACKET.disconnect) {
      const next = frame.end;
      if (!take(bytes)) {
        if (kept < at) bytes.copyWithin(kept, at, next);
        kept += next - at;
      }
      at = next;
    }
    if (kept < at) bytes.copyWithin(kept, at, end);
    this.#buffer.length -= at - kept;
    this.#searched = kept;
  }
}
