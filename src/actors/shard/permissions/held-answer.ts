import { type Failure, isFailure, isOutage } from '../../../hono/failure.ts';
import type { Expiring } from '../../../hono/model.ts';
import type { Renewal } from '../../../mailboxes/registry.ts';
import type { Span } from '../../../tracing/span.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { Grace, Renewable } from './grace.ts';

/** An answer that is used in this last part of its life is renewed in the background. The jitter spreads a fleet. */
const MIN_EARLY = 0.05;
const MAX_EARLY = 0.2;
/** Longer than a lookup that has a fallback takes to fail. */
const LAST_OF_GRACE_MS = 10_000;

/** The renewals that some answers have under way together. */
export interface Renewals {
  count: number;
}

/** One answer of the registry, kept by the connections that use it, with the rules for how long it counts. */
export abstract class HeldAnswer<Answer extends Expiring, Value> implements Renewable {
  /** The last good answer, however old. Undefined once it has been refused or has changed. */
  value: Value | undefined = undefined;
  /** Grows whenever `value` is replaced or forgotten. */
  version = 0;
  /** 0 for an answer that may not be reused. */
  expiresAt = 0;
  /** Until then, `check` would do nothing. */
  checkAt = 0;
  #graceUntil = 0;
  #pending: Promise<Failure | undefined> | undefined = undefined;

  protected abstract get grace(): Grace;
  protected abstract get renewals(): Renewals;
  /** False once nobody needs it. */
  abstract get isHeld(): boolean;
  protected abstract ask(onResult: (result: Answer | Failure) => void, renewal: Renewal | undefined, span?: Span): void;
  /** Returns the very value that it is given if the answer says the same. */
  protected abstract extract(answer: Answer, previous: Value | undefined): Value;

  /** Gives nothing if `value` may be used now. A lookup that must be waited for becomes a child of `span`. */
  check(now: number, span?: Span): Eventually<Failure | undefined> {
    if (now < this.checkAt) return undefined;
    if (now < this.expiresAt) {
      this.checkAt = this.expiresAt;
      this.renew();
      return undefined;
    }
    if (now >= this.#graceUntil) return this.renew(span);
    this.grace.uses.add(1);
    if (this.grace.isDue(this, now)) this.renew();
    return undefined;
  }

  /** Asks the registry, unless that is under way, or many are and this one can wait. */
  renew(span?: Span): Promise<Failure | undefined> {
    const { grace } = this;
    const isCrowded = this.#pending === undefined && grace.lengthMs > 0 && this.renewals.count >= grace.maxRenewals;
    return isCrowded && this.#canStandIn(undefined, monotonicNow()) ? Promise.resolve(undefined) : this.retry(span);
  }

  /** Asks the registry, unless that is under way. */
  retry(span?: Span): Promise<Failure | undefined> {
    if (this.#pending !== undefined) return this.#pending;
    const { expiresAt, grace, renewals } = this;
    // One whose grace is running out must not give up on a registry that is only behind.
    const lastsLongEnough = this.#graceUntil === 0 || monotonicNow() + LAST_OF_GRACE_MS < this.#graceUntil;
    const hasFallback = expiresAt > 0 && grace.lengthMs > 0 && lastsLongEnough;
    grace.cancelRetry(this);
    renewals.count++;
    this.#pending = new Promise((resolve) => {
      const onResult = (result: Answer | Failure): void => {
        renewals.count--;
        resolve(this.#settle(result));
      };
      this.ask(onResult, this.version > 0 ? { expiresAt, hasFallback } : undefined, span);
    });
    return this.#pending;
  }

  accept(answer: Answer): void {
    const value = this.extract(answer, this.value);
    if (value !== this.value) this.version++;
    this.value = value;
    this.#endGrace();
    this.expiresAt = answer.expiresAt;
    const early = MIN_EARLY + Math.random() * (MAX_EARLY - MIN_EARLY);
    this.checkAt = answer.expiresAt - Math.ceil(Math.max(0, answer.expiresAt - monotonicNow()) * early);
  }

  /** The registry must be asked again, but the answer can still stand in if it fails. */
  expire(): void {
    this.expiresAt = Math.min(this.expiresAt, monotonicNow());
    this.checkAt = 0;
  }

  /** The answer is never used again. */
  forget(): void {
    this.value = undefined;
    this.version++;
    this.expiresAt = this.checkAt = 0;
    this.#endGrace();
  }

  /** There is no answer to go on with. */
  protected failed(_cause: Failure): void {}

  #settle(result: Answer | Failure): Failure | undefined {
    this.#pending = undefined;
    if (!isFailure(result)) {
      this.accept(result);
      return undefined;
    }
    if (isOutage(result) && this.#canStandIn(result.since, monotonicNow())) return undefined;
    this.forget();
    this.failed(result);
    return result;
  }

  #canStandIn(since: number | undefined, now: number): boolean {
    if (this.expiresAt === 0 || !this.isHeld) return false;
    if (now < this.expiresAt) return true;
    const { grace } = this;
    // Not from the expiry alone: a quiet device's answer has usually expired long before the registry fails.
    const until = Math.max(this.expiresAt, since ?? now) + grace.lengthMs;
    if (this.#graceUntil === 0) {
      grace.staleAnswers.add(1);
      if (now < until) grace.uses.add(1);
    }
    this.#graceUntil = Math.min(this.#graceUntil || until, until);
    if (now >= this.#graceUntil) return false;
    grace.retryLater(this, now);
    return true;
  }

  #endGrace(): void {
    if (this.#graceUntil > 0) this.grace.staleAnswers.add(-1);
    this.#graceUntil = 0;
    this.grace.cancelRetry(this);
  }
}
