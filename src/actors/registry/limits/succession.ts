import { type Failure, failure } from '../../../hono/failure.ts';
import type { Eventually } from '../../../util/eventually.ts';

const WAIT_MS = 5000;

export const TAKEN_OVER = failure('taken-over', 'a newer connection has the same client id', 503);
export const STILL_LEAVING = failure('network-unavailable', "the older connection's last messages have no outcome yet");

/** For each client id, lets a login wait until the network has the last messages of the connections before it. */
export class Succession {
  /** Only the newest login waits. */
  readonly #leaving = new Map<string, { count: number; wake?: (result: Failure | undefined) => void }>();
  readonly #whenLate: Failure | undefined;

  /** `whenLate` is the answer for a login that has waited too long. */
  constructor(whenLate: Failure | undefined) {
    this.#whenLate = whenLate;
  }

  add(key: string, departure: Promise<unknown>): void {
    const leaving = this.#leaving.getOrInsert(key, { count: 0 });
    leaving.count++;
    void departure.then(() => {
      if (--leaving.count > 0) return;
      this.#leaving.delete(key);
      leaving.wake?.(undefined);
    });
  }

  wait(key: string): Eventually<Failure | undefined> {
    const leaving = this.#leaving.get(key);
    if (leaving === undefined) return undefined;
    leaving.wake?.(TAKEN_OVER);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, WAIT_MS, this.#whenLate).unref();
      leaving.wake = (result) => {
        clearTimeout(timer);
        resolve(result);
      };
    });
  }
}
