/**
 * Whole milliseconds since the process started, the same on every thread. Every duration is measured with it, because
 * the wall clock may be set back or forward.
 */
export function monotonicNow(): number {
  return Math.floor(performance.now());
}

/** One moment on both clocks. */
export interface Time {
  /** Epoch milliseconds, for dates. */
  readonly wall: number;
  readonly monotonic: number;
}

export function currentTime(): Time {
  return { wall: Date.now(), monotonic: monotonicNow() };
}
