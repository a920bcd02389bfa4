import { performance } from 'node:perf_hooks';
import type { RuntimeSettings } from '../config/settings.ts';

/** An answer that comes this soon is waited for awake, so that it is not held up by a whole sleep. */
const ANSWER_WAIT_MS = 1;

/** A client that joins waits for several answers in a row, so its input is held for less than a message may be. */
export const JOIN_SLACK_MS = 3;

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

export interface PacedWork {
  /** How long input could wait now without slowing anybody who is waiting for it. */
  slackMs(): number;
  /** Whether an answer may be just about to come. */
  awaitsAnswers(): boolean;
  /** Hands on whatever has been collected for others. */
  flush(): void;
}

/**
 * Waking a thread costs more than handling a message. So while input can wait, the thread sleeps between turns and
 * lets it gather in the kernel. A timer would not do, since each arrival would still wake the thread.
 */
export class Pacer {
  readonly #maxPeriodMs: number;
  readonly #answerWaitMs: number;
  readonly #work: PacedWork;
  #scheduled = false;
  #wokeAt = 0;

  /** With a delay of 0 it never sleeps. */
  constructor({ maxBatchDelayMs, singleThread }: RuntimeSettings, work: PacedWork) {
    this.#maxPeriodMs = maxBatchDelayMs;
    // On one thread, a sleep would stop the very actors that owe the answers.
    this.#answerWaitMs = singleThread ? maxBatchDelayMs : ANSWER_WAIT_MS;
    this.#work = work;
  }

  /** Call in each turn that has had input. */
  afterInput(): void {
    if (this.#scheduled || this.#periodMs() === 0) return;
    this.#scheduled = true;
    setImmediate(this.#endTurn);
  }

  #periodMs(): number {
    return Math.min(this.#maxPeriodMs, this.#work.slackMs());
  }

  readonly #endTurn = (): void => {
    this.#scheduled = false;
    const awakeMs = performance.now() - this.#wokeAt;
    if (awakeMs < this.#answerWaitMs && this.#work.awaitsAnswers()) return;
    const sleepMs = this.#periodMs() - awakeMs;
    // A thread that is busy for a whole period has full batches anyway.
    if (sleepMs > 0) {
      this.#work.flush();
      Atomics.wait(neverNotified, 0, 0, sleepMs);
    }
    this.#wokeAt = performance.now();
  };
}
