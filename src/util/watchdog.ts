import { monotonicNow } from './clock.ts';

/**
 * Calls `check` with the monotonic time every `intervalMs`, but only after pending I/O has been read: an answer that arrived while the
 * thread was busy must not count as late. Returns the function that stops it.
 */
export function startWatchdog(intervalMs: number, check: (now: number) => void): () => void {
  let stopped = false;
  const timer = setInterval(() => {
    const now = monotonicNow();
    setImmediate(() => stopped || check(now));
  }, intervalMs);
  return () => {
    stopped = true;
    clearInterval(timer);
  };
}

/** The same, but it runs only from a `wake` until `check` says that nothing is left to watch. */
export class SleepingWatchdog {
  readonly #intervalMs: number;
  readonly #check: (now: number) => 'busy' | 'idle';
  #stop: (() => void) | undefined;

  constructor(intervalMs: number, check: (now: number) => 'busy' | 'idle') {
    this.#intervalMs = intervalMs;
    this.#check = check;
  }

  wake(): void {
    this.#stop ??= startWatchdog(this.#intervalMs, (now) => this.#check(now) === 'idle' && this.sleep());
  }

  sleep(): void {
    this.#stop?.();
    this.#stop = undefined;
  }
}
