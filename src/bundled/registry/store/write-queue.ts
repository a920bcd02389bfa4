import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../../util/clock.ts';
import { isBusy, type Store } from './store.ts';

const MAX_WAIT_MS = 1000;
const RETRY_DELAY_MS = 2;

/**
 * Writes that wait a little for another writer without blocking their thread. Only the first one retries, so many
 * cost no more than one. The credit of the links whose requests they serve bounds their number.
 */
export class WriteQueue {
  readonly #store: Store;
  #last: Promise<unknown> = Promise.resolve();

  constructor(store: Store) {
    this.#store = store;
  }

  write<Result>(work: () => Result): Promise<Result> {
    const deadline = monotonicNow() + MAX_WAIT_MS;
    const result = this.#last.then(() => this.#writeBefore(deadline, work));
    this.#last = result.catch(() => {});
    return result;
  }

  async #writeBefore<Result>(deadline: number, work: () => Result): Promise<Result> {
    for (;;) {
      try {
        return this.#store.write(work);
      } catch (error) {
        if (!isBusy(error) || monotonicNow() >= deadline) throw error;
        await sleep(RETRY_DELAY_MS);
      }
    }
  }
}
