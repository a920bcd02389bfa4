import { ByteWriter } from '../../../util/byte-writer.ts';

const PUBACK = 0x40;
const FLUSH_AT_BYTES = 32 * 1024;
const FLUSH_AT_WRITES = 64;

export interface Sink {
  /** The bytes are only valid during the call. */
  transmit(bytes: Buffer, start: number, end: number): void;
}

/**
 * One buffer for all of a shard's connections. Packets that follow each other to one client leave in one write. The
 * writes wait for each other, because each system call evicts what the next session's work would need from the caches.
 */
export class Output {
  readonly #out = new ByteWriter(2 * FLUSH_AT_BYTES);
  /** Each write's sink, and where it begins. */
  readonly #sinks = new Array<Sink | undefined>(FLUSH_AT_WRITES).fill(undefined);
  readonly #starts = new Array<number>(FLUSH_AT_WRITES + 1).fill(0);
  #writes = 0;
  #scheduled = false;

  write(sink: Sink, packet: Uint8Array): void {
    this.#turnTo(sink).append(packet);
    if (this.#out.length >= FLUSH_AT_BYTES) this.flush();
  }

  writePuback(sink: Sink, packetId: number): void {
    const out = this.#turnTo(sink);
    const at = out.advance(4);
    const { bytes } = out;
    bytes[at] = PUBACK;
    bytes[at + 1] = 2;
    bytes[at + 2] = packetId >> 8;
    bytes[at + 3] = packetId;
  }

  flush(): void {
    const writes = this.#writes;
    const { bytes, length } = this.#out;
    this.#starts[writes] = length;
    this.#writes = this.#out.length = 0;
    for (let at = 0; at < writes; at++) {
      this.#sinks[at]?.transmit(bytes, this.#starts[at] as number, this.#starts[at + 1] as number);
      this.#sinks[at] = undefined;
    }
  }

  #turnTo(sink: Sink): ByteWriter {
    if (this.#writes > 0 && sink === this.#sinks[this.#writes - 1]) return this.#out;
    if (this.#writes === FLUSH_AT_WRITES) this.flush();
    this.#sinks[this.#writes] = sink;
    this.#starts[this.#writes++] = this.#out.length;
    if (!this.#scheduled) process.nextTick(this.#flushScheduled);
    this.#scheduled = true;
    return this.#out;
  }

  readonly #flushScheduled = (): void => {
    this.#scheduled = false;
    this.flush();
  };
}
