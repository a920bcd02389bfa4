import type { Failure, Reason } from '../protocol/failure.ts';
import { BoundedMap } from '../util/bounded-map.ts';

/** An application behind a router may resend the very same bytes, and should be answered at once. */
const PROMPT_RELEASES = 3;
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
const GIVE_UP_AFTER_MS = 60_000;
/** Long enough for several other instances to have had their turn with the command. */
const FORGET_AFTER_MS = 4 * MAX_PAUSE_MS;
export const MAX_HELD = 4096;

/** These say nothing about the device, so they never cost a command its place in the broker. */
const OUTAGES: ReadonlySet<Reason> = new Set([
  'registry-unavailable',
  'registry-error',
  'actor-unavailable',
  'network-unavailable',
  'mapper-failed',
]);

export type Verdict =
  | { readonly kind: 'release' | 'give-up' }
  | { readonly kind: 'hold'; readonly pauseMs: number; readonly returnsCredit: boolean };

interface History {
  readonly firstAt: number;
  lastAt: number;
  releases: number;
}

/** A broker offers a released command again at once. This recognises such commands and slows them down. */
export class Redeliveries {
  /** Commands that are being held and have returned their credit. Whoever holds one counts it. */
  held = 0;
  readonly #histories = new BoundedMap<string, History>(16 * MAX_HELD);

  get isEmpty(): boolean {
    return this.#histories.size === 0;
  }

  judge(fingerprint: string, cause: Failure, now: number): Verdict {
    const isOutage = OUTAGES.has(cause.reason);
    let history = this.#histories.get(fingerprint);
    if (history === undefined || now - history.lastAt > FORGET_AFTER_MS) {
      history = { firstAt: now, lastAt: now, releases: 0 };
      this.#histories.set(fingerprint, history);
    }
    history.lastAt = now;
    if (++history.releases <= PROMPT_RELEASES) return { kind: 'release' };
    const age = now - history.firstAt;
    const hasRoom = this.held < MAX_HELD;
    if (!isOutage && (age >= GIVE_UP_AFTER_MS || !hasRoom)) {
      this.forget(fingerprint);
      return { kind: 'give-up' };
    }
    return { kind: 'hold', pauseMs: Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, age)), returnsCredit: hasRoom };
  }

  forget(fingerprint: string): void {
    this.#histories.delete(fingerprint);
  }
}
