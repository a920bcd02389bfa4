import { failure } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';
import { SleepingWatchdog } from '../util/watchdog.ts';
import type { Link } from './link.ts';

const CHECK_INTERVAL_MS = 50;

/** Gives up the links whose attach is not answered in time. One timer serves all, as links come by the thousand. */
export class AttachDeadlines {
  readonly #timeoutMs: number;
  readonly #explain: (detail: string) => string;
  #new: Link[] = [];
  readonly #written = new Queue<{ readonly links: readonly Link[]; readonly at: number }>();
  readonly #watchdog = new SleepingWatchdog(CHECK_INTERVAL_MS, (now) => this.#expire(now));

  /** 0: no limit. */
  constructor(timeoutMs: number, explain: (detail: string) => string) {
    this.#explain = explain;
    this.#timeoutMs = timeoutMs;
  }

  watch(link: Link): void {
    if (this.#timeoutMs === 0) return;
    this.#new.push(link);
    this.#watchdog.wake();
  }

  #expire(now: number): 'busy' | 'idle' {
    for (let head = this.#written.peek(); head; head = this.#written.peek()) {
      const unanswered = head.links.filter(isAttaching);
      if (unanswered.length > 0 && now - head.at < this.#timeoutMs) break;
      this.#written.shift();
      for (const link of unanswered) {
        link.lose(failure('link-refused', this.#explain(`no attach for ${link.address} in time`)));
      }
    }
    // The time runs from here: only by now has a busy thread surely written the attach.
    if (this.#new.length > 0) this.#written.push({ links: this.#new.filter(isAttaching), at: monotonicNow() });
    this.#new = [];
    return this.#written.length > 0 ? 'busy' : 'idle';
  }
}

function isAttaching({ state }: Link): boolean {
  return state === 'attaching';
}
