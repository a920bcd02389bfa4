import type { TenantUsage } from '../../../observability/status.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { currentTime, type Time } from '../../../util/clock.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { within } from '../../../util/within.ts';
import type { Reports } from '../reports.ts';
import { Account, type UsageSources } from './account.ts';
import type { GivenLimits, LimitEvents } from './limits.ts';
import { Prometheus } from './prometheus.ts';
import { exchangeUsage } from './usage-exchange.ts';
import { UsageStore } from './usage-store.ts';

/** One instance's news takes two of these to reach another. */
export const SAVE_INTERVAL_MS = 500;
const MAX_EXCHANGE_WAIT_MS = 1000;
const MAX_LISTED_TENANTS = 200;

/** A message that was under way when its tenant expired from a cache is still charged to the meter it knows. */
const LENDING_GRACE_MS = 60_000;

/** The accounts of the tenants that are in use. Only tenants that the registry knows get one. */
export class Accounts {
  readonly #accounts = new Map<string, Account>();
  /** For each idle account, the time of the activity after which it was reported. */
  readonly #reportedIdle = new WeakMap<Account, number>();
  readonly #sources: UsageSources;
  readonly #idleMs: number;
  readonly #events: LimitEvents;
  readonly #reports: Reports;
  #exchange: Promise<void> | undefined;
  readonly #timer = setInterval(() => this.#review(currentTime()), SAVE_INTERVAL_MS);

  constructor({ settings, log, metrics }: ActorContext, idleMs: number, events: LimitEvents, reports: Reports) {
    const prometheus = settings.prometheus && new Prometheus(settings.prometheus, settings, log);
    this.#sources = { store: new UsageStore(settings.runtime.dataDirectory, log), prometheus, metrics };
    this.#idleMs = idleMs;
    this.#events = events;
    this.#reports = reports;
  }

  of(tenantId: string): Account {
    return this.#accounts.getOrInsertComputed(tenantId, () => new Account(tenantId, this.#sources, currentTime()));
  }

  /** The account, with the limits that the registry has just given and the usage of other instances. */
  open(tenantId: string, { limits, expiresAt }: GivenLimits): Eventually<Account> {
    const time = currentTime();
    const now = time.monotonic;
    const account = this.of(tenantId);
    account.activeAt = now;
    account.lentUntil = Math.max(account.lentUntil, expiresAt, now);
    account.setLimits(limits, time);
    account.firstExchange ??= this.#exchangeFirst(account);
    const exchanged = account.firstExchange === 'done' ? undefined : account.firstExchange;
    return andThen(exchanged, () => andThen(account.refreshQuotas(), () => account));
  }

  /** The tenants with the most connections. */
  usage(): TenantUsage[] {
    const all = Array.from(this.#accounts.values(), (account) => account.usage());
    return all.sort((a, b) => b.connections.used - a.connections.used).slice(0, MAX_LISTED_TENANTS);
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#sources.store.retryNow();
    for (const account of this.#accounts.values()) account.save(currentTime());
    await within(
      MAX_EXCHANGE_WAIT_MS,
      Promise.resolve(this.#exchange).then(() => this.#exchangeAll()),
    );
    this.#sources.store.close();
  }

  #exchangeFirst(account: Account): Account['firstExchange'] {
    const counts = this.#reports.areTaken ? account.sharedCounts(Date.now()) : [];
    if (counts.length === 0) return 'done';
    return within(MAX_EXCHANGE_WAIT_MS, exchangeUsage(this.#reports, counts)).then(
      () => (account.firstExchange = 'done'),
    );
  }

  #exchangeAll(): Promise<void> {
    const accounts = this.#reports.areTaken ? [...this.#accounts.values()] : [];
    return exchangeUsage(
      this.#reports,
      accounts.flatMap((account) => account.sharedCounts(Date.now())),
    );
  }

  #review(time: Time): void {
    const now = time.monotonic;
    for (const [tenantId, account] of this.#accounts) {
      account.save(time);
      if (now - account.activeAt < this.#idleMs) {
        void account.refreshQuotas();
      } else if (this.#reportedIdle.get(account) !== account.activeAt) {
        this.#reportedIdle.set(account, account.activeAt);
        this.#events.tenantIdle(tenantId);
      } else if (now > account.lentUntil + LENDING_GRACE_MS && !account.hasUnsaved) {
        this.#accounts.delete(tenantId);
        this.#events.tenantClosed(tenantId);
      }
    }
    this.#exchange ??= this.#exchangeAll().finally(() => (this.#exchange = undefined));
  }
}
