import { performance } from 'node:perf_hooks';
import type { RuntimeSettings } from '../config/settings.ts';

/** Long enough for a network nearby to have accepted a batch, so that one look is usually enough. */
const OUTCOME_CHECK_MS = 1.5;

/** A client that joins waits for several answers in a row, so its input is held for less than a message may be. */
export const JOIN_SLACK_MS = 3;

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

export interface PacedWork {
  /** How long input could wait now without slowing anybody who is waiting for it. */
  slackMs(): number;
  /** Hands on whatever has been collected for others. */
  flush(): void;
  /**
   * A peer that uses Nagle's algorithm sends nothing more until we write, so the turn after a sleep finds old news.
   * With this set, the next turn follows without a sleep, and takes what the peer has held back.
   */
  readonly readsTwice?: boolean;
  /** Those that a sleep is interrupted for, so that they are not held up by the rest of it. */
  readonly outcomes?: {
    areAwaited(): boolean;
    /** Handles those that have come, and leaves all other input where it is. */
    take(): void;
  };
}

/**
 * Waking a thread costs more than handling a message. So while input can wait, the thread sleeps between turns and
 * lets it gather in the kernel. A timer would not do, since each arrival would still wake the thread.
 */
export class Pacer {
  readonly #maxPeriodMs: number;
  readonly #work: PacedWork;
  #scheduled = false;
  #wokeAt = 0;
  #skipsSleep = false;

  /** With a delay of 0 it never sleeps. */
  constructor({ maxBatchDelayMs }: RuntimeSettings, work: PacedWork) {
    this.#maxPeriodMs = maxBatchDelayMs;
    this.#work = work;
  }

  /** Call in each turn that has had input. */
  afterInput(): void {
    if (this.#scheduled || this.#periodMs() === 0) return;
    this.#scheduled = true;
    setImmediate(this.#sleep);
  }

  #periodMs(): number {
    return Math.min(this.#maxPeriodMs, this.#work.slackMs());
  }

  readonly #sleep = (): void => {
    const { outcomes, readsTwice = false } = this.#work;
    if (this.#skipsSleep) {
      this.#scheduled = this.#skipsSleep = false;
      return;
    }
    // A thread that is busy for a whole period has full batches anyway.
    const sleepMs = this.#wokeAt + this.#periodMs() - performance.now();
    if (sleepMs > 0) this.#work.flush();
    if (sleepMs > OUTCOME_CHECK_MS && outcomes?.areAwaited()) {
      Atomics.wait(neverNotified, 0, 0, OUTCOME_CHECK_MS);
      outcomes.take();
      // After the writes that the outcomes have queued, and before the event loop reads any socket.
      process.nextTick(this.#sleep);
      return;
    }
    if (sleepMs > 0) Atomics.wait(neverNotified, 0, 0, sleepMs);
    this.#scheduled = false;
    this.#skipsSleep = readsTwice && sleepMs > 0;
    this.#wokeAt = performance.now();
  };
}
