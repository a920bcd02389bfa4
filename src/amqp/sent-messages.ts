import type { Failure } from '../hono/failure.ts';
import { type OutcomeWatcher, type Sender, serialDistance } from './link.ts';
import type { RunSlice } from './message-run.ts';
import { failureOf, type Outcome, type SendFailure } from './outcome.ts';

/** Messages of one run that were sent together, and so have delivery ids in a row. */
export class SentMessages implements OutcomeWatcher {
  firstId = 0;
  readonly sentAt: number;
  /** Dropped with the last outcome, since it holds a whole batch. */
  #slice: RunSlice | undefined;
  #unsettled: number;
  readonly #sender: Sender;
  readonly #inDoubt: RunSlice[] | undefined;

  /** Those that the link takes with it go into `inDoubt`, if that is given, and otherwise fail. */
  constructor(slice: RunSlice, sender: Sender, sentAt: number, inDoubt: RunSlice[] | undefined) {
    this.#slice = slice;
    this.#unsettled = slice.count;
    this.#sender = sender;
    this.sentAt = sentAt;
    this.#inDoubt = inDoubt;
  }

  get isSettled(): boolean {
    return this.#unsettled === 0;
  }

  settled(outcome: Outcome, deliveryId: number, count: number): void {
    const offset = serialDistance(this.firstId, deliveryId);
    if (outcome.kind === 'lost' && this.#inDoubt !== undefined && this.#sender.state === 'closed') {
      this.#inDoubt.push(this.#take(count).toSendAgain(offset, count));
    } else this.#finish(offset, count, failureOf(outcome, this.#sender.address, this.#sender.closedBy));
  }

  /** Fails those that have had no outcome. */
  abandon(cause: Failure): void {
    for (let offset = 0; offset < (this.#slice?.count ?? 0); offset++) {
      if (this.#sender.abandon((this.firstId + offset) | 0)) this.#finish(offset, 1, cause);
    }
  }

  #finish(offset: number, count: number, result: SendFailure | undefined): void {
    const { run, index } = this.#take(count);
    run.finish(index + offset, count, result);
  }

  #take(count: number): RunSlice {
    const slice = this.#slice as RunSlice;
    this.#unsettled -= count;
    if (this.isSettled) this.#slice = undefined;
    return slice;
  }
}
