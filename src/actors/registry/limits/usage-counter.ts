import type { Time } from '../../../util/clock.ts';
import type { Prometheus } from './prometheus.ts';
import { currentPeriod, type Period, type Quota } from './quota.ts';
import type { SharedCount } from './usage-exchange.ts';
import type { Resource, UsageStore } from './usage-store.ts';

const KEPT_AFTER_PERIOD_MS = 86_400_000;
/** A tenant's period may be longer than a time can say. */
const MAX_LIFETIME_MS = 2 ** 42;

/** What one tenant has used of one resource in the current period. Without a quota it is counted in memory only. */
export class UsageCounter {
  readonly #tenantId: string;
  readonly #resource: Resource;
  readonly #store: UsageStore;
  #period: Period | undefined;
  #countingSince: number;
  #saved = 0;
  #unsaved = 0;
  /** At the instances with other data directories, as the registry has last said. */
  #elsewhere = 0;
  /** Prometheus's last answer, plus what this process has counted since. */
  #everywhere = 0;
  #askedAt = Number.NEGATIVE_INFINITY;

  constructor(tenantId: string, resource: Resource, store: UsageStore, now: number) {
    this.#tenantId = tenantId;
    this.#resource = resource;
    this.#store = store;
    this.#countingSince = now;
  }

  get used(): number {
    return Math.max(0, this.#saved + this.#unsaved + this.#elsewhere, this.#everywhere);
  }

  get allowance(): number | undefined {
    return this.#period?.allowance;
  }

  /** Whether dropping this counter would lose part of a count that is limited. */
  get hasUnsaved(): boolean {
    return this.#period !== undefined && this.#unsaved !== 0;
  }

  add(amount: number): void {
    this.#unsaved += amount;
    this.#everywhere += amount;
  }

  /** Moves on to the period that `now` lies in. */
  follow(quota: Quota | undefined, now: number): void {
    const period = quota && currentPeriod(quota, now);
    if (period?.start === this.#period?.start) {
      this.#period = period;
      return;
    }
    this.save();
    if (period !== undefined && this.#countingSince < period.start) this.#unsaved = 0;
    if (this.#unsaved === 0) this.#countingSince = now;
    this.#period = period;
    this.#saved = this.#elsewhere = this.#everywhere = 0;
    this.#askedAt = Number.NEGATIVE_INFINITY;
    this.save();
  }

  /** Adds this process's share to the store, and learns what other processes have added. */
  save(): void {
    const period = this.#period;
    if (period === undefined) return;
    if (this.#unsaved !== 0 && this.#store.add(this.#tenantId, this.#resource, period, this.#unsaved)) {
      this.#saved += this.#unsaved;
      this.#unsaved = 0;
    }
    this.#saved = this.#store.total(this.#tenantId, this.#resource, period) ?? this.#saved;
  }

  /** Undefined while no quota is in force. */
  shared(now: number, onAnswer: () => void): SharedCount | undefined {
    if (this.#period === undefined) return undefined;
    const { start, end } = this.#period;
    return {
      tenantId: this.#tenantId,
      resource: this.#resource,
      periodStart: Math.max(0, start),
      source: this.#store.id,
      amount: this.#saved + this.#unsaved,
      lifetimeMs: Math.min(end - now + KEPT_AFTER_PERIOD_MS, MAX_LIFETIME_MS),
      setElsewhere: (amount) => {
        if (this.#period?.start === start) this.#elsewhere = amount;
        onAnswer();
      },
    };
  }

  /** Resolves at once unless the last answer has expired. `onAnswer` is called either way, when `used` has changed. */
  async refresh(prometheus: Prometheus, time: Time, onAnswer: () => void): Promise<void> {
    const age = time.monotonic - this.#askedAt;
    if (this.#period === undefined || age < prometheus.refreshMs) return;
    const answered = this.#ask(prometheus, this.#period, time, onAnswer);
    if (age >= prometheus.cacheMs) await answered;
  }

  async #ask(prometheus: Prometheus, period: Period, { wall, monotonic }: Time, onAnswer: () => void): Promise<void> {
    const used = await prometheus.used(this.#tenantId, this.#resource, period, wall);
    if (used === undefined || this.#period?.start !== period.start) return;
    this.#everywhere = used;
    this.#askedAt = monotonic;
    onAnswer();
  }
}
