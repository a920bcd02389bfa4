import type { Failure, Reason } from '../../hono/failure.ts';
import { BoundedMap } from '../../util/bounded-map.ts';

/** An application behind a router may resend the very same bytes, and should be answered at once. */
const PROMPT_RELEASES = 3;
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
const GIVE_UP_AFTER_MS = 60_000;
/** A broker puts released commands first, so a link retries at most 200 a second, however many it holds. */
const PAUSE_PER_HELD_MS = 5;
/** Long enough for several other instances to have had their turn with the command. */
const REMEMBERED_PAUSES = 4;
/** A link that holds this many is clearly a broker's. One that holds fewer does not pay for another's flood. */
const CROWD = 32;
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
  forgetAt: number;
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

  /** `heldOnLink` counts the commands that are held on this command's link. */
  judge(fingerprint: string, cause: Failure, heldOnLink: number, now: number): Verdict {
    const known = this.#histories.get(fingerprint);
    const history = known !== undefined && now < known.forgetAt ? known : { firstAt: now, forgetAt: 0, releases: 0 };
    const age = now - history.firstAt;
    const pauseMs = Math.max(MIN_PAUSE_MS, Math.min(MAX_PAUSE_MS, age), heldOnLink * PAUSE_PER_HELD_MS);
    history.forgetAt = now + REMEMBERED_PAUSES * Math.max(MAX_PAUSE_MS, pauseMs);
    this.#histories.set(fingerprint, history);

    const isCrowded = heldOnLink >= CROWD;
    const hasRoom = this.held < MAX_HELD;
    if (++history.releases <= PROMPT_RELEASES) {
      if (!(isCrowded && hasRoom)) return { kind: 'release' };
    } else if (!OUTAGES.has(cause.reason) && (age >= GIVE_UP_AFTER_MS || (isCrowded && !hasRoom))) {
      this.forget(fingerprint);
      return { kind: 'give-up' };
    }
    return { kind: 'hold', pauseMs, returnsCredit: hasRoom };
  }

  forget(fingerprint: string): void {
    this.#histories.delete(fingerprint);
  }
}
