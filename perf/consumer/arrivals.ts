import { createHistogram } from 'node:perf_hooks';
import { Serials } from '../load/serials.ts';
import { clockMs, readStamp, STAMP_BYTES } from '../load/stamp.ts';

export interface ArrivalReport {
  readonly marks: Uint8Array;
  readonly count: number;
  readonly lastAtMs: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
}

/** Which messages of one burst have arrived, and how late. */
export class Arrivals {
  readonly burst: number;
  readonly serials = new Serials();
  readonly #payloadBytes: number;
  readonly #latenciesUs = createHistogram();
  #lastAtMs = 0;

  constructor(burst: number, payloadBytes: number) {
    this.burst = burst;
    this.#payloadBytes = Math.max(STAMP_BYTES, payloadBytes);
  }

  /** Takes anything that ends with a payload. Returns its serial number if it belongs to this burst. */
  record(bytes: Buffer, start = 0, end = bytes.length): number | undefined {
    if (end - start < this.#payloadBytes) return undefined;
    const { burst, serial, sentAtMs } = readStamp(bytes, end);
    if (burst !== this.burst) return undefined;
    this.#lastAtMs = clockMs();
    this.serials.add(serial);
    this.#latenciesUs.record(Math.max(1, Math.round((this.#lastAtMs - sentAtMs) * 1000)));
    return serial;
  }

  report(): ArrivalReport {
    const [p50Ms, p99Ms] = [this.#latenciesUs.percentile(50) / 1000, this.#latenciesUs.percentile(99) / 1000];
    return { marks: this.serials.marks, count: this.serials.size, lastAtMs: this.#lastAtMs, p50Ms, p99Ms };
  }
}
