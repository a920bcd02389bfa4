// The global of this name is a getter, which each call would have to run.
const { performance } = globalThis;

/**
 * Whole milliseconds since the process started, the same on every thread. Every duration is measured with it, because
 * the wall clock may be set back or forward.
 */
export function monotonicNow(): number {
  const now = performance.now();
  // For the first 24 days it fits a small integer, which V8 stores without an object of its own.
  return now < 2 ** 31 ? now | 0 : Math.floor(now);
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
