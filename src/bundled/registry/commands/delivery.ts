// The life of one stored command for one device. These rules read no clock and no database.
import { isClientError } from '../../../hono/failure.ts';
import type { CommandFailure } from '../../../mailboxes/router.ts';
import type { CommandState, Schema } from '../store/schema.ts';
import type { Route } from './locator.ts';

export const MAX_ATTEMPTS = 10;
/** How often an offer is looked at, since the registry that made it may have died. */
const CHECK_MS = 5000;
/** For a PUBACK that was on its way when the device moved. */
const MOVE_WAIT_MS = 2000;
/** For the outcome of a command that was offered just before it expired. */
const OUTCOME_WAIT_MS = 60_000;
const RETRY_MS = { first: 100, longest: 30_000 };
/** A wake-up can be missed, as when a device is edited while no registry runs. */
const LONGEST_SLEEP_MS = 3_600_000;

export type Delivery = Schema['deliveries'];
export type Terms = Pick<Schema['commands'], 'expires_at' | 'max_attempts' | 'waits' | 'is_cancelled'>;

export interface Situation {
  readonly now: number;
  /** No earlier command of the device is open. */
  readonly isNext: boolean;
  readonly route: Route | undefined;
  /** The links on which adapters take commands, at any registry. */
  readonly links: ReadonlySet<string>;
}

export function isOpen({ state }: Delivery): boolean {
  return state === 'queued' || state === 'sent';
}

export function hasFailed(delivery: Delivery): boolean {
  return !isOpen(delivery) && delivery.state !== 'delivered' && delivery.state !== 'answered';
}

/**
 * Decides on an open delivery. If it can go now and `reserve` agrees, it counts as written from here on, so that a
 * crash can only make it look more sent than it is.
 */
export function review(
  given: Delivery,
  terms: Terms,
  situation: Situation,
  reserve: (route: Route, offered: Delivery) => boolean,
): Delivery {
  const { now, isNext, route, links } = situation;
  let delivery = given;
  if (delivery.link !== null && links.has(delivery.link)) {
    const hasMoved = delivery.subscription !== route?.subscription;
    const until = hasMoved ? delivery.offered_at + MOVE_WAIT_MS : terms.expires_at + OUTCOME_WAIT_MS;
    if (now < until) return dueAt(delivery, Math.min(until, now + CHECK_MS));
  }
  // Its outcome will not come. The adapter knows a copy of what it has written, so any connection may get it.
  if (delivery.link !== null) delivery = { ...delivery, link: null, subscription: null };

  if (terms.is_cancelled) return givenUp(delivery, 'cancelled');
  if (now >= terms.expires_at) return givenUp(delivery, 'expired');
  if (route === undefined && !terms.waits) return givenUp({ ...delivery, reason: 'not-subscribed' }, 'expired');
  const isInDoubt = delivery.subscription === route?.subscription;
  if (!isInDoubt && delivery.attempts >= terms.max_attempts) return givenUp(delivery, 'failed');
  if (!isNext) return dueAt(delivery, terms.expires_at);
  if (isInDoubt || route === undefined) return dueAt(delivery, Math.min(terms.expires_at, now + LONGEST_SLEEP_MS));
  const { link, subscription } = route;
  const offer = { link, subscription, offered_at: now, attempts: delivery.attempts + 1 };
  const offered: Delivery = { ...dueAt(delivery, now + CHECK_MS), ...offer, state: 'sent' };
  return reserve(route, offered) ? offered : { ...dueAt(delivery, now), for_link: link };
}

/** After the outcome of its latest offer, or a device's late refusal. What remains open is due for a `review`. */
export function afterFailure(delivery: Delivery, terms: Terms, failure: CommandFailure, now: number): Delivery {
  const { reason, mayBeWritten } = failure;
  const attempts = delivery.attempts - Number(!mayBeWritten);
  const failed: Delivery = {
    ...dueAt(delivery, now),
    state: attempts > 0 ? 'sent' : 'queued',
    link: null,
    // Only after a timeout is the connection that has the command still there.
    subscription: reason === 'command-ack-timeout' ? delivery.subscription : null,
    attempts,
    reason,
  };
  if (terms.is_cancelled) return givenUp(failed, 'cancelled');
  if (reason === 'command-expired') return givenUp(failed, 'expired');
  if (isClientError({ ...failure, failed: true })) return givenUp(failed, 'failed');
  if (mayBeWritten) return failed;
  if (!terms.waits) return givenUp(failed, 'expired');
  const pauseMs = Math.min(RETRY_MS.longest, RETRY_MS.first * 2 ** delivery.failures);
  return { ...dueAt(failed, Math.min(terms.expires_at, now + pauseMs)), failures: delivery.failures + 1 };
}

/** The device's word counts whenever it comes, but only for a command that was sent to it. */
export function afterConfirmation(delivery: Delivery, state: 'delivered' | 'answered'): Delivery {
  if (delivery.attempts === 0 || delivery.state === 'answered' || delivery.state === state) return delivery;
  return { ...ended(delivery, state), reason: null };
}

export function dueAt(delivery: Delivery, time: number): Delivery {
  return { ...delivery, due_at: time, for_link: null };
}

/** These states promise that the device never got it. */
function givenUp(delivery: Delivery, state: 'expired' | 'cancelled' | 'failed'): Delivery {
  return ended(delivery, delivery.attempts > 0 ? 'unconfirmed' : state);
}

function ended(delivery: Delivery, state: CommandState): Delivery {
  return { ...delivery, state, due_at: null, for_link: null, link: null, subscription: null };
}
