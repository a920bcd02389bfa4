import { setTimeout as sleep } from 'node:timers/promises';
import { isClientError, isFailure } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { within } from '../../../util/within.ts';
import type { IndexedSubscription, SubscriptionIndex } from '../subscription-index.ts';
import type { Manner, Registrations } from './registrations.ts';

const CONCURRENCY = 16;
const PER_ROUND = 2000;
const ROUND_MS = 1000;
/** By then other instances have noticed the loss too, after their longest pause between reconnects or between looks. */
const SETTLE_MS = 15_000;
/** A client that has sent something so recently is still here. */
const RECENT_SECONDS = 3;

type Holders = Set<IndexedSubscription>;

/**
 * Registers this instance's subscriptions again after a Command Router has lost them. The router keeps whoever
 * registers last, and that may be an instance that has not yet noticed that the device has left it. So each is
 * registered twice: at once, and again when its client is next heard from, which an abandoned connection never is.
 */
export class RegistrationRepair {
  readonly #subscriptions: SubscriptionIndex;
  readonly #registrations: Registrations;
  readonly #log: Logger;
  /** Those with a request that has outlasted its round. */
  readonly #slowTenants = new Set<string>();
  #running: AbortController | undefined;

  constructor(subscriptions: SubscriptionIndex, registrations: Registrations, log: Logger) {
    this.#subscriptions = subscriptions;
    this.#registrations = registrations;
    this.#log = log;
  }

  /** Starts over if a repair is under way. */
  start(): void {
    this.stop();
    this.#running = new AbortController();
    void this.#repair(this.#running.signal);
  }

  stop(): void {
    this.#running?.abort();
  }

  async #repair(signal: AbortSignal): Promise<void> {
    const lost = new Set(this.#subscriptions.holders());
    this.#log.warn({ subscriptions: lost.size }, 'the Command Router has lost its registrations');
    while (lost.size > 0 && !signal.aborted) await this.#round(lost, [...lost], 'silent', signal);
    if (!signal.aborted) this.#log.info('the subscriptions are registered again');

    await pause(SETTLE_MS, signal);
    // It includes those that have come since: another instance may have overwritten them.
    const unconfirmed = new Set(this.#subscriptions.holders());
    while (unconfirmed.size > 0 && !signal.aborted) {
      for (const holder of unconfirmed) if (!this.#holds(holder)) unconfirmed.delete(holder);
      // If another instance had taken the id and then given it up, applications were told that the device is away.
      await this.#round(unconfirmed, await recentlyHeard(unconfirmed), 'announced', signal);
    }
  }

  /** Registers some of `due`, and takes them out of `pending`. A tenant that fails or is slow holds up no other. */
  async #round(
    pending: Holders,
    due: readonly IndexedSubscription[],
    manner: Manner,
    signal: AbortSignal,
  ): Promise<void> {
    const skipped = new Set(this.#slowTenants);
    const next = due
      .values()
      .filter(({ tenantId }) => !signal.aborted && !skipped.has(tenantId))
      .take(PER_ROUND);
    const work = async (): Promise<void> => {
      for (const holder of next) {
        const attempt = this.#renew(pending, holder, manner);
        const result = await within(ROUND_MS, attempt);
        if (result !== 'done') skipped.add(holder.tenantId);
        if (result !== undefined) continue;
        this.#slowTenants.add(holder.tenantId);
        void attempt.then(() => this.#slowTenants.delete(holder.tenantId));
      }
    };
    await Promise.all([pause(ROUND_MS, signal), ...Array.from({ length: CONCURRENCY }, work)]);
  }

  async #renew(pending: Holders, holder: IndexedSubscription, manner: Manner): Promise<'done' | 'failed'> {
    const refusal = this.#holds(holder) ? await this.#registrations.renew(holder, manner) : undefined;
    pending.delete(holder);
    if (refusal === undefined || isClientError(refusal)) return 'done';
    // It goes to the back of the line.
    pending.add(holder);
    return 'failed';
  }

  #holds(holder: IndexedSubscription): boolean {
    return this.#subscriptions.holderOf(holder) === holder;
  }
}

async function recentlyHeard(holders: Holders): Promise<IndexedSubscription[]> {
  const shards = new Set(holders.values().map(({ shard }) => shard));
  const heard = shards.values().map(async ({ channel, entries }) => {
    const ids = await channel.call('heardWithin', RECENT_SECONDS);
    return isFailure(ids) ? [] : ids.flatMap((id) => entries.get(id) ?? []);
  });
  return (await Promise.all(heard)).flat().filter((holder) => holders.has(holder));
}

function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal, ref: false }).catch(() => {});
}
