import type { Accepted } from '../../mailboxes/shard.ts';

/** So that the shards begin on a long backlog while main is still accepting it. */
const MAX_BATCH = 64;
const GATHER_MS = 2;

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

export interface AcceptTarget {
  place(batch: readonly Accepted[]): void;
  /** True while the shards have so many logins to work on that a short wait delays nobody. */
  isBusy(): boolean;
}

/**
 * Node accepts one socket in each turn of the event loop, and waking a thread for each costs more than accepting it.
 * So this passes them on when a turn has brought no more, and in a storm sleeps while the next gather in the kernel.
 */
export class AcceptBatcher {
  readonly #target: AcceptTarget;
  #batch: Accepted[] = [];
  #isWatching = false;
  #hasAccepted = false;

  constructor(target: AcceptTarget) {
    this.#target = target;
  }

  add(accepted: Accepted): void {
    if (this.#batch.push(accepted) === MAX_BATCH) this.flush();
    this.#hasAccepted = true;
    if (!this.#isWatching) setImmediate(this.#endTurn);
    this.#isWatching = true;
  }

  flush(): void {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    this.#target.place(batch);
  }

  readonly #endTurn = (): void => {
    this.#isWatching = this.#hasAccepted;
    this.#hasAccepted = false;
    if (this.#isWatching) setImmediate(this.#endTurn);
    else {
      this.flush();
      if (this.#target.isBusy()) Atomics.wait(neverNotified, 0, 0, GATHER_MS);
    }
  };
}
