import { monotonicNow } from '../../../util/clock.ts';
import type { SharedCount } from './usage-exchange.ts';
import type { UsageStore } from './usage-store.ts';

/** The devices of an instance that was killed come to the others, and must not be kept out by their old connections. */
const LIFETIME_MS = 5000;

/** One tenant's connections, here and at the instances that share the data directory or the registry. */
export class ConnectionCounter {
  here = 0;
  readonly #tenantId: string;
  readonly #store: UsageStore;
  #saved = 0;
  #inStore = 0;
  #inRegistry = 0;
  #reportedAt = Number.NEGATIVE_INFINITY;

  constructor(tenantId: string, store: UsageStore) {
    this.#tenantId = tenantId;
    this.#store = store;
  }

  /** The registry's figure includes the store's. */
  get elsewhere(): number {
    return Math.max(this.#inStore, monotonicNow() - this.#reportedAt < LIFETIME_MS ? this.#inRegistry : 0);
  }

  save(): void {
    const hasNews = this.here > 0 || this.#saved > 0;
    if (hasNews && this.#store.setConnections(this.#tenantId, this.here, LIFETIME_MS)) this.#saved = this.here;
    this.#inStore = this.#store.otherConnections(this.#tenantId) ?? 0;
  }

  shared(): SharedCount {
    return {
      tenantId: this.#tenantId,
      resource: 'connections',
      periodStart: 0,
      source: this.#store.processId,
      amount: this.here,
      lifetimeMs: LIFETIME_MS,
      setElsewhere: (amount) => {
        this.#inRegistry = amount;
        this.#reportedAt = monotonicNow();
      },
    };
  }
}
