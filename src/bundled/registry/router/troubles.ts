import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { LogThrottle } from '../../../observability/log-throttle.ts';
import { isUnavailable } from '../store/database.ts';

/** Logs the failures of work that is tried again and again, but not each time. */
export class Troubles {
  readonly #log: Logger;
  readonly #throttle = new LogThrottle();

  constructor(log: Logger) {
    this.#log = log;
  }

  readonly note = (error: unknown): undefined => {
    if (!this.#throttle.allows()) return;
    this.#log[isUnavailable(error) ? 'warn' : 'error']({ cause: messageOf(error) }, 'commands have to wait');
  };

  succeeds(work: Promise<unknown>): Promise<boolean> {
    return work.then(
      () => true,
      (error) => this.note(error) ?? false,
    );
  }
}
