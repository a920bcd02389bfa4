import { Latencies, type Percentiles } from '../load/latencies.ts';
import { Serials } from '../load/serials.ts';
import { clockMs, readStamp, STAMP_BYTES } from '../load/stamp.ts';

export interface ArrivalReport extends Percentiles {
  readonly marks: Uint8Array;
  readonly count: number;
  readonly lastAtMs: number;
}

/** Which messages of one burst have arrived, and how late. */
export class Arrivals {
  readonly burst: number;
  readonly serials = new Serials();
  readonly #payloadBytes: number;
  readonly #latencies = new Latencies();
  #lastAtMs = 0;

  constructor(burst: number, payloadBytes: number) {
    this.burst = burst;
    this.#payloadBytes = Math.max(STAMP_BYTES, payloadBytes);
  }

  /** Takes anything that ends with a payload. */
  record(bytes: Buffer, start = 0, end = bytes.length): void {
    if (end - start < this.#payloadBytes) return;
    const { burst, serial, sentAtMs } = readStamp(bytes, end);
    if (burst !== this.burst) return;
    this.#lastAtMs = clockMs();
    this.serials.add(serial);
    this.#latencies.record(this.#lastAtMs - sentAtMs);
  }

  report(): ArrivalReport {
    const { marks, size } = this.serials;
    return { marks, count: size, lastAtMs: this.#lastAtMs, ...this.#latencies.percentiles() };
  }
}
