import { performance } from 'node:perf_hooks';
import { monotonicNow } from '../util/clock.ts';

/**
 * A client that is heard again within so many delays counts as waiting. Gathering adds at most two delays to a round
 * trip, one to the message and one to its outcome, so any slower client keeps two thirds of its rate.
 */
const DELAYS_PER_ROUND_TRIP = 6;
/** With fewer reads, a batch would hold too few messages to save anything. */
const MIN_READS_PER_SECOND = 400;
const COUNTING_MS = 250;
/** Long enough for a network nearby to have accepted a batch, so that one look is usually enough. */
const OUTCOME_CHECK_MS = 1.5;

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

export interface PacedWork {
  /** True while a client waits for an answer that a sleep would hold up. */
  isAwaited(): boolean;
  /** Hands on whatever has been collected for other actors. */
  flush(): void;
  /** The messages on their way. A sleep is interrupted for their outcomes, so that PUBACKs do not wait it out. */
  readonly network: { readonly depth: number; takeOutcomes(): void };
}

/**
 * Waking a thread costs more than handling a message. So while nobody is waiting on us, the thread sleeps between
 * turns and lets input gather in the kernel, which saves a fifth to half of a quiet fleet's CPU. A timer would not do, since
 * each arrival would still wake the thread.
 */
export class Pacer {
  readonly #delayMs: number;
  readonly #roundTripMs: number;
  readonly #work: PacedWork;
  /** When the current turn had its first input. Undefined between turns. */
  #turnAt: number | undefined = undefined;
  #wokeAt = 0;
  #awakeUntil = 0;
  #reads = 0;
  #countingSince = 0;
  #hasEnoughReads = false;

  /** With a delay of 0 it never sleeps. */
  constructor(delayMs: number, work: PacedWork) {
    this.#delayMs = delayMs;
    this.#roundTripMs = DELAYS_PER_ROUND_TRIP * delayMs;
    this.#work = work;
  }

  /** A client's socket has been read. Takes what this returned for the client's last read, or 0 for its first. */
  heard(lastHeardAt: number): number {
    if (this.#delayMs === 0) return monotonicNow();
    const now = this.#turnAt ?? this.#beginTurn();
    // The reads of one turn are pieces of the same input, such as TLS records, and none is a reply to us.
    if (now === lastHeardAt) return now;
    this.#reads++;
    if (now - lastHeardAt <= this.#roundTripMs) this.#awakeUntil = now + this.#roundTripMs;
    return now;
  }

  /** A client has connected or has a command, so its next packet is part of an exchange that somebody waits for. */
  expectReply(): void {
    this.#awakeUntil = monotonicNow() + this.#roundTripMs;
  }

  /** Call for outcomes too, which may be all the input of a turn. */
  afterInput(): void {
    if (this.#delayMs > 0 && this.#turnAt === undefined) this.#beginTurn();
  }

  #beginTurn(): number {
    const now = monotonicNow();
    const countedMs = now - this.#countingSince;
    if (countedMs >= COUNTING_MS) {
      this.#hasEnoughReads = 1000 * this.#reads >= MIN_READS_PER_SECOND * countedMs;
      this.#reads = 0;
      this.#countingSince = now;
    }
    setImmediate(this.#endTurn);
    this.#turnAt = now;
    return now;
  }

  readonly #endTurn = (): void => {
    const now = performance.now();
    const mayGather = this.#hasEnoughReads && now >= this.#awakeUntil && !this.#work.isAwaited();
    // A thread that is busy for a whole delay has full batches anyway.
    const sleepMs = mayGather ? this.#wokeAt + this.#delayMs - now : 0;
    if (sleepMs > 0) this.#work.flush();
    if (sleepMs > OUTCOME_CHECK_MS && this.#work.network.depth > 0) {
      Atomics.wait(neverNotified, 0, 0, OUTCOME_CHECK_MS);
      this.#work.network.takeOutcomes();
      // After the writes that the outcomes have queued, and before the event loop reads any socket.
      process.nextTick(this.#endTurn);
      return;
    }
    if (sleepMs > 0) Atomics.wait(neverNotified, 0, 0, sleepMs);
    this.#wokeAt = sleepMs > 0 ? performance.now() : now;
    this.#turnAt = undefined;
  };
}
