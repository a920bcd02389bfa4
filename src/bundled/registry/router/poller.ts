import { within } from '../../../util/within.ts';
import type { Troubles } from './troubles.ts';

/** Does something again and again, with a pause in between that can be cut short. */
export class Poller {
  #woken = Promise.withResolvers<void>();
  #isStopped = false;

  constructor(pauseMs: number, poll: () => Promise<void>, troubles: Troubles) {
    void this.#run(pauseMs, poll, troubles);
  }

  wake(): void {
    this.#woken.resolve();
  }

  stop(): void {
    this.#isStopped = true;
  }

  async #run(pauseMs: number, poll: () => Promise<void>, troubles: Troubles): Promise<void> {
    while (!this.#isStopped) {
      this.#woken = Promise.withResolvers();
      await poll().catch((error) => this.#isStopped || troubles.note(error));
      await within(pauseMs, this.#woken.promise);
    }
  }
}
