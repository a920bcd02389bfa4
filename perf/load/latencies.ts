import { createHistogram } from 'node:perf_hooks';

export interface Percentiles {
  readonly p50Ms: number;
  readonly p99Ms: number;
}

export class Latencies {
  readonly #microseconds = createHistogram();

  record(ms: number): void {
    this.#microseconds.record(Math.max(1, Math.round(ms * 1000)));
  }

  percentiles(): Percentiles {
    return { p50Ms: this.#microseconds.percentile(50) / 1000, p99Ms: this.#microseconds.percentile(99) / 1000 };
  }
}
