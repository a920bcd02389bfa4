import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { isUnavailable } from '../store/database.ts';

const LOG_INTERVAL_MS = 10_000;

/** Logs the failures of work that is tried again and again, but not each time. */
export class Troubles {
  readonly #log: Logger;
  #loggedAt = Number.NEGATIVE_INFINITY;

  constructor(log: Logger) {
    this.#log = log;
  }

  readonly note = (error: unknown): undefined => {
    if (monotonicNow() - this.#loggedAt < LOG_INTERVAL_MS) return;
    this.#loggedAt = monotonicNow();
    this.#log[isUnavailable(error) ? 'warn' : 'error']({ cause: messageOf(error) }, 'commands have to wait');
  };

  succeeds(work: Promise<unknown>): Promise<boolean> {
    return work.then(
      () => true,
      (error) => this.note(error) ?? false,
    );
  }
}
