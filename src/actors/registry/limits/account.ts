import { type Failure, failure } from '../../../hono/failure.ts';
import type { Meter } from '../../../hono/model.ts';
import type { Metrics } from '../../../observability/metrics.ts';
import type { TenantUsage, Usage } from '../../../observability/status.ts';
import { charged, createMeter, setCeiling } from '../../../runtime/meter.ts';
import { currentTime, type Time } from '../../../util/clock.ts';
import type { Eventually } from '../../../util/eventually.ts';
import { ConnectionCounter } from './connection-counter.ts';
import type { Prometheus, ScrapedConnections } from './prometheus.ts';
import type { TenantLimits } from './quota.ts';
import { UsageCounter } from './usage-counter.ts';
import type { SharedCount } from './usage-exchange.ts';
import type { UsageStore } from './usage-store.ts';

/** Where usage is written down and looked up. */
export interface UsageSources {
  readonly store: UsageStore;
  readonly prometheus: Prometheus | undefined;
  readonly metrics: Metrics;
}

/** One tenant's usage against its limits. */
export class Account {
  readonly meter: Meter = createMeter();
  /** When it last had a connection or a message. Like every plain `now` here, it is on the monotonic clock. */
  activeAt: number;
  /** Until then another actor may hold this meter in its cache. */
  lentUntil = 0;
  /** Resolves when the registry has first said what other instances have used, or has taken too long. */
  firstExchange: Promise<unknown> | 'done' | undefined;
  readonly #tenantId: string;
  readonly #sources: UsageSources;
  readonly #connections: ConnectionCounter;
  readonly #minutes: UsageCounter;
  readonly #bytes: UsageCounter;
  #limits: TenantLimits = { asOf: 0, connections: undefined, minutes: undefined, bytes: undefined };
  #bookedAt: number;
  #bookedBytes = 0;

  constructor(tenantId: string, sources: UsageSources, time: Time) {
    this.#tenantId = tenantId;
    this.#sources = sources;
    this.#connections = new ConnectionCounter(tenantId, sources.store);
    this.#minutes = new UsageCounter(tenantId, 'minutes', sources.store, time.wall);
    this.#bytes = new UsageCounter(tenantId, 'bytes', sources.store, time.wall);
    this.activeAt = this.#bookedAt = time.monotonic;
  }

  get hasUnsaved(): boolean {
    return this.#minutes.hasUnsaved || this.#bytes.hasUnsaved;
  }

  /** Whether it takes other instances' connections to reach the limit. */
  get isFullElsewhere(): boolean {
    const { here, elsewhere } = this.#connections;
    const limit = this.#limits.connections ?? Number.POSITIVE_INFINITY;
    return here < limit && here + elsewhere >= limit;
  }

  setLimits(limits: TenantLimits, time: Time): void {
    // A tenant is cached once for each way to find it, and a slow admission holds an older copy still.
    if (limits === this.#limits || limits.asOf < this.#limits.asOf) return;
    this.#limits = limits;
    this.#saveConnections();
    this.#book(time);
  }

  addConnections(count: number, now: number): void {
    this.#bookTime(now);
    this.activeAt = now;
    this.#connections.here += count;
    this.#sources.metrics.gauge('hono_connections_authenticated', { tenant: this.#tenantId }).add(count);
  }

  /** For `checkConnect`. */
  scrapedConnections(): Eventually<ScrapedConnections | undefined> {
    return this.#limits.connections === undefined ? undefined : this.#sources.prometheus?.connections(this.#tenantId);
  }

  /** Brings the usage of other instances up to date. */
  refreshQuotas(): Eventually<void> {
    const { prometheus } = this.#sources;
    if (prometheus === undefined) return;
    const book = (): void => this.#book(currentTime());
    const refreshed = [this.#minutes, this.#bytes].map((counter) => counter.refresh(prometheus, currentTime(), book));
    return Promise.all(refreshed).then(() => undefined);
  }

  /** `replacing`: the new connection will close one of ours. */
  checkConnect(scraped: ScrapedConnections | undefined, replacing: boolean, time: Time): Failure | undefined {
    this.#book(time);
    const { connections, minutes, bytes } = this.usage();
    // Our own count is newer than the scrape, but other processes on this host show only in its total.
    const everywhere = Math.max(
      connections.used,
      this.#connections.here + (scraped?.onOtherHosts ?? 0),
      scraped?.total ?? 0,
    );
    if (!replacing && isUsedUp({ ...connections, used: everywhere })) {
      return failure('tenant-connection-limit', `the tenant has all of its ${connections.limit} connections`);
    }
    if (isUsedUp(minutes)) {
      return failure('connection-duration-limit', `the tenant has used its ${minutes.limit} minutes for this period`);
    }
    if (!isUsedUp(bytes)) return undefined;
    return failure('data-volume-limit', `the tenant has used its ${bytes.limit} bytes for this period`);
  }

  save(time: Time): void {
    this.#book(time);
    this.#saveConnections();
    this.#minutes.save();
    this.#bytes.save();
    this.#moveCeiling();
  }

  /** Those of the limits that the tenant has. */
  sharedCounts(now: number): SharedCount[] {
    const connections = this.#limits.connections === undefined ? undefined : this.#connections.shared();
    const quotas = [this.#minutes, this.#bytes].map((counter) => counter.shared(now, () => this.#moveCeiling()));
    return [connections, ...quotas].filter((count) => count !== undefined);
  }

  usage(): TenantUsage {
    const { here, elsewhere } = this.#connections;
    const limit = this.#limits.connections;
    return {
      tenantId: this.#tenantId,
      connections: { used: limit === undefined ? here : here + elsewhere, limit },
      minutes: { used: Math.floor(this.#minutes.used), limit: this.#minutes.allowance },
      bytes: { used: this.#bytes.used, limit: this.#bytes.allowance },
    };
  }

  #saveConnections(): void {
    if (this.#limits.connections !== undefined) this.#connections.save();
  }

  #book({ wall, monotonic: now }: Time): void {
    this.#bookTime(now);
    const reading = charged(this.meter);
    if (reading !== this.#bookedBytes) this.activeAt = now;
    this.#bytes.add(reading - this.#bookedBytes);
    this.#bookedBytes = reading;
    this.#minutes.follow(this.#limits.minutes, wall);
    this.#bytes.follow(this.#limits.bytes, wall);
    this.#moveCeiling();
  }

  #bookTime(now: number): void {
    const seconds = (this.#connections.here * (now - this.#bookedAt)) / 1000;
    this.#bookedAt = now;
    if (seconds === 0) return;
    this.activeAt = now;
    this.#minutes.add(seconds / 60);
    this.#sources.metrics
      .summary('hono_connections_authenticated_duration_seconds', { tenant: this.#tenantId })
      .observe(seconds);
  }

  #moveCeiling(): void {
    const { allowance, used } = this.#bytes;
    setCeiling(this.meter, allowance === undefined ? undefined : this.#bookedBytes + allowance - used);
  }
}

function isUsedUp({ used, limit }: Usage): boolean {
  return limit !== undefined && used >= limit;
}
