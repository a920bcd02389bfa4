import type { SamplingStrategy } from '../config/settings.ts';

/** Decides whether a trace that begins on this thread is recorded. */
export class Sampler {
  strategy: SamplingStrategy;
  readonly #share: () => number;
  /** By span name, of which there are few. The time at which the traces so far would have been within the rate. */
  readonly #paidUntil = new Map<string, number>();

  /** `share` gives this thread's part of a rate. */
  constructor(strategy: SamplingStrategy, share: () => number) {
    this.strategy = strategy;
    this.#share = share;
  }

  /** `now` is in milliseconds. */
  samples(name: string, now: number): boolean {
    const { ratio, perSecond, ratios } = this.strategy;
    if (Math.random() < (ratios?.get(name) ?? ratio)) return true;
    if (perSecond === 0) return false;
    const intervalMs = 1000 / (perSecond * this.#share());
    const key = ratios === undefined ? '' : name;
    // A quiet time saves up one second's worth, or one trace.
    const paidUntil = Math.max(this.#paidUntil.get(key) ?? -Infinity, now - Math.max(1000, intervalMs)) + intervalMs;
    if (paidUntil > now) return false;
    this.#paidUntil.set(key, paidUntil);
    return true;
  }
}
