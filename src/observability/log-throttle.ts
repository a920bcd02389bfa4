import { BoundedMap } from '../util/bounded-map.ts';
import { monotonicNow } from '../util/clock.ts';

const MAX_SUBJECTS = 4096;

/** Keeps a warning whose cause comes again and again to one line in each interval. */
export class LogThrottle {
  readonly #intervalMs: number;
  readonly #loggedAt = new BoundedMap<string, number>(MAX_SUBJECTS);

  constructor(intervalMs = 10_000) {
    this.#intervalMs = intervalMs;
  }

  /** Whether to log now. Each subject, such as a tenant, has intervals of its own. */
  allows(subject = ''): boolean {
    const [now, last] = [monotonicNow(), this.#loggedAt.get(subject)];
    if (last !== undefined && now - last < this.#intervalMs) return false;
    this.#loggedAt.set(subject, now);
    return true;
  }
}
