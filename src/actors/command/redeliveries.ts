import type { Failure, Reason } from '../../hono/failure.ts';
import { BoundedMap } from '../../util/bounded-map.ts';

/** An application behind a router may resend the very same command, and should be answered at once. */
const PROMPT_RELEASES = 3;
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
/** So that about 200 commands a second are tried again, however many wait. */
export const PAUSE_PER_WAITING_MS = 5;
/** Long enough for several other instances to have had their turn with the command. */
const REMEMBERED_PAUSES = 4;
/** A link that holds this many is clearly a broker's. */
const CROWD = 32;
const MAX_HISTORIES = 131_072;
/** How long a command that has no expiry of its own may fail. */
export const DEFAULT_TTL_MS = 3_600_000;

/** These say nothing about the device, so they cost a command none of its `DEFAULT_TTL_MS`. */
const OUTAGES: ReadonlySet<Reason> = new Set([
  'registry-unavailable',
  'registry-error',
  'actor-unavailable',
  'network-unavailable',
  'mapper-failed',
]);

export function isPeerOutage({ reason }: Failure): boolean {
  return OUTAGES.has(reason);
}

/** For a command that has failed for `ageMs`, among so many that wait. */
export function retryPauseMs(ageMs: number, waiting: number): number {
  return Math.max(MIN_PAUSE_MS, Math.min(MAX_PAUSE_MS, ageMs), waiting * PAUSE_PER_WAITING_MS);
}

export interface FailedCommand {
  readonly key: string;
  readonly cause: Failure;
  readonly expires: boolean;
  /** It can be held without keeping credit from other commands. */
  readonly hasRoom: boolean;
}

export type Verdict = { readonly kind: 'release' | 'give-up' } | { readonly kind: 'hold'; readonly pauseMs: number };

interface History {
  readonly firstAt: number;
  forgetAt: number;
  releases: number;
}

/**
 * A broker that does not say that it is one, or that stands behind a router, shows itself by offering a released
 * command again at once. This recognises such commands and slows them down.
 */
export class Redeliveries {
  readonly #histories = new BoundedMap<string, History>(MAX_HISTORIES);

  /** `heldOnLink` counts the commands that are held on this command's link. */
  judge({ key, cause, expires, hasRoom }: FailedCommand, heldOnLink: number, now: number): Verdict {
    const known = this.#histories.get(key);
    const history = known !== undefined && now < known.forgetAt ? known : { firstAt: now, forgetAt: 0, releases: 0 };
    const age = now - history.firstAt;
    const pauseMs = retryPauseMs(age, heldOnLink);
    history.forgetAt = now + REMEMBERED_PAUSES * Math.max(MAX_PAUSE_MS, pauseMs);
    this.#histories.set(key, history);

    if (++history.releases <= PROMPT_RELEASES) {
      if (heldOnLink < CROWD || !hasRoom) return { kind: 'release' };
    } else if (!isPeerOutage(cause) && (!hasRoom || (!expires && age >= DEFAULT_TTL_MS))) {
      this.forget(key);
      return { kind: 'give-up' };
    }
    return { kind: 'hold', pauseMs };
  }

  forget(key: string): void {
    this.#histories.delete(key);
  }
}
