import { type Failure, isFailure } from '../../../../hono/failure.ts';
import type { Logger } from '../../../../observability/log.ts';
import { type Keys, RetryQueue } from '../../retry-queue.ts';
import type { SubscriptionIndex } from '../../subscription-index.ts';
import type { InstanceEntries } from './instance-entries.ts';

const CONCURRENCY = 16;
const BY_TENANT: Keys<Pick<Check, 'tenantId'>> = {
  keyOf: ({ tenantId }) => tenantId,
  groupOf: ({ tenantId }) => tenantId,
};

/** One tenant's subscriptions that are still to be looked at. */
interface Check {
  readonly tenantId: string;
  readonly deviceIds: string[];
  /** Until an entry has been found missing. */
  mayBeIntact: boolean;
}

/**
 * Sets this instance's entries again after a service that keeps them in memory has restarted. An entry that exists is
 * left alone, as it may be for a newer subscription elsewhere.
 */
export class EntryRepair {
  readonly #entries: InstanceEntries;
  readonly #subscriptions: SubscriptionIndex;
  readonly #instanceId: string;
  readonly #checks: RetryQueue<Check, Pick<Check, 'tenantId'>>;

  constructor(entries: InstanceEntries, subscriptions: SubscriptionIndex, instanceId: string, log: Logger) {
    this.#entries = entries;
    this.#subscriptions = subscriptions;
    this.#instanceId = instanceId;
    this.#checks = new RetryQueue(BY_TENANT, { name: 'entry check', perform: ([check]) => this.#perform(check) }, log);
  }

  /** To be called whenever the service has been connected. */
  start(): void {
    for (const [tenantId, holders] of Map.groupBy(this.#subscriptions.holders(), (holder) => holder.tenantId)) {
      // A check that is cut short by another reconnect has set some entries, which then prove nothing.
      const mayBeIntact = this.#checks.latest({ tenantId })?.mayBeIntact ?? true;
      this.#checks.add({ tenantId, deviceIds: holders.map(({ deviceId }) => deviceId), mayBeIntact });
    }
  }

  stop(): void {
    this.#checks.stop();
  }

  async #perform(check: Check): Promise<Failure | undefined> {
    const { deviceIds } = check;
    while (deviceIds.length > 0) {
      const batch = deviceIds.slice(check.mayBeIntact ? -1 : -CONCURRENCY);
      const results = await Promise.all(batch.map((deviceId) => this.#repair(check, deviceId)));
      const failed = results.find(isFailure);
      if (failed !== undefined) return failed;
      // Hono's services end each connection when its token expires, and then one look for each tenant is enough.
      if (check.mayBeIntact && results[0] === 'ours') break;
      deviceIds.length -= batch.length;
    }
    return undefined;
  }

  async #repair(check: Check, deviceId: string): Promise<'ours' | Failure | undefined> {
    const device = { tenantId: check.tenantId, deviceId };
    const holder = this.#subscriptions.holderOf(device);
    const entry = await this.#entries.find(device, []);
    if (isFailure(entry)) return entry;
    if (holder === undefined || this.#subscriptions.holderOf(device) !== holder) return undefined;
    if (entry !== undefined) return entry.instanceId === this.#instanceId ? 'ours' : undefined;
    check.mayBeIntact = false;
    return this.#entries.register(device);
  }
}
