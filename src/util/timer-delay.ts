/** About 24.8 days. Node's timers take a longer delay to mean 1 ms. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** For a delay that a peer chooses, or that is a sum or multiple of settings. */
export function timerDelay(ms: number): number {
  return Math.min(ms, MAX_TIMER_MS);
}
