import { ByteWriter } from '../../../util/byte-writer.ts';

const PUBACK = 0x40;
const FLUSH_AT_BYTES = 32 * 1024;

export interface Sink {
  /** The bytes are only valid during the call. */
  transmit(bytes: Buffer, size: number): void;
}

/** One buffer for all of a shard's connections. Packets that follow each other to one client leave in one write. */
export class Output {
  readonly #out = new ByteWriter(2 * FLUSH_AT_BYTES);
  #sink: Sink | undefined;
  #scheduled = false;

  write(sink: Sink, packet: Uint8Array): void {
    this.#turnTo(sink).append(packet);
    if (this.#out.length >= FLUSH_AT_BYTES) this.flush();
  }

  writePuback(sink: Sink, packetId: number): void {
    const out = this.#turnTo(sink);
    out.reserve(4);
    const { bytes, length: at } = out;
    bytes[at] = PUBACK;
    bytes[at + 1] = 2;
    bytes[at + 2] = packetId >> 8;
    bytes[at + 3] = packetId;
    out.length += 4;
  }

  flush(): void {
    const sink = this.#sink;
    const { bytes, length } = this.#out;
    this.#sink = undefined;
    this.#out.length = 0;
    sink?.transmit(bytes, length);
  }

  #turnTo(sink: Sink): ByteWriter {
    if (sink !== this.#sink) {
      this.flush();
      this.#sink = sink;
      if (!this.#scheduled) process.nextTick(this.#flushScheduled);
      this.#scheduled = true;
    }
    return this.#out;
  }

  readonly #flushScheduled = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
