import { type Failure, isClientError, type Reason } from '../../../hono/failure.ts';
import { messageTotalOf } from '../../../observability/message-totals.ts';
import type { Metrics, Series } from '../../../observability/metrics.ts';
import type { CountedKind } from '../session/observer.ts';
import type { MessageCounter } from '../session/route.ts';

type Status = 'forwarded' | 'unprocessable' | 'undeliverable';

interface StatusSeries {
  readonly seconds: Series;
  readonly bytes: Series;
}

/** Of all tenants, commands included. */
interface MessageTotals {
  forwarded: number;
  forwardingSeconds: number;
  failed: number;
}

const DURATIONS = new Set(['hono_messages_received_seconds', 'hono_commands_received_seconds']);
const OUTCOME_LABELS: Partial<Record<Reason, string>> = {
  'message-rejected': 'rejected',
  'message-released': 'released',
};

class TenantMessageCounter implements MessageCounter {
  readonly #metrics: Metrics;
  readonly #tenant: string;
  readonly #kind: CountedKind;
  readonly #qos: number;
  #forwarded: StatusSeries | undefined;
  #accepted: Series | undefined;

  constructor(metrics: Metrics, tenant: string, kind: CountedKind, qos: number) {
    this.#metrics = metrics;
    this.#tenant = tenant;
    this.#kind = kind;
    this.#qos = qos;
  }

  count(result: Failure | undefined, elapsedMs: number, billedSize: number): void {
    const elapsed = Math.max(0, elapsedMs) / 1000;
    const { seconds, bytes } = result === undefined ? this.#succeeded(elapsed) : this.#failed(result, elapsed);
    seconds.observe(elapsed);
    bytes.observe(billedSize);
  }

  #succeeded(elapsed: number): StatusSeries {
    if (this.#qos > 0) {
      this.#accepted ??= this.#deliveries('accepted');
      this.#accepted.observe(elapsed);
    }
    this.#forwarded ??= this.#series('forwarded');
    return this.#forwarded;
  }

  #failed(cause: Failure, elapsed: number): StatusSeries {
    const outcome = OUTCOME_LABELS[cause.reason];
    if (outcome !== undefined) this.#deliveries(outcome).observe(elapsed);
    if (cause.reason === 'no-credit') this.#metrics.counter('hono_amqp_nocredit_total', this.#link).add(1);
    if (cause.reason === 'outcome-timeout') this.#metrics.counter('hono_amqp_timeout_total', this.#link).add(1);
    return this.#series(isClientError(cause) ? 'unprocessable' : 'undeliverable');
  }

  get #link(): Record<string, string> {
    return { tenant: this.#tenant, type: this.#kind === 'response' ? 'command_response' : this.#kind };
  }

  #deliveries(outcome: string): Series {
    return this.#metrics.summary('hono_amqp_delivery_duration_seconds', { ...this.#link, outcome });
  }

  #series(status: Status): StatusSeries {
    const tenant = this.#tenant;
    const isCommand = this.#kind !== 'telemetry' && this.#kind !== 'event';
    const family = isCommand ? 'hono_commands' : 'hono_messages';
    const labels: Record<string, string> = isCommand
      ? { tenant, direction: this.#kind, status }
      : { tenant, type: this.#kind, status, qos: String(this.#qos), ttd: 'none' };
    return {
      seconds: this.#metrics.summary(`${family}_received_seconds`, labels),
      bytes: this.#metrics.summary(`${family}_payload_bytes`, labels),
    };
  }
}

function ignoredCounter(metrics: Metrics, tenant: string): MessageCounter {
  const ignored = metrics.counter('mooring_ignored_messages_total', { tenant });
  return { count: (result) => ignored.add(result === undefined ? 1 : 0) };
}

/** Hono's message metrics. Only tenants that the registry knows get here, which bounds the labels. */
export class MessageMetrics {
  readonly #metrics: Metrics;
  readonly #byTenant = new Map<string, Map<string, MessageCounter>>();

  /** What idle tenants had counted when they were forgotten. */
  readonly #forgotten: MessageTotals = { forwarded: 0, forwardingSeconds: 0, failed: 0 };

  constructor(metrics: Metrics) {
    this.#metrics = metrics;
  }

  totals(): MessageTotals {
    return this.#addTo({ ...this.#forgotten });
  }

  get(tenantId: string, kind: CountedKind, qos: number): MessageCounter {
    const counters = this.#byTenant.getOrInsertComputed(tenantId, () => new Map());
    return counters.getOrInsertComputed(kind + qos, () =>
      kind === 'ignore'
        ? ignoredCounter(this.#metrics, tenantId)
        : new TenantMessageCounter(this.#metrics, tenantId, kind, qos),
    );
  }

  forget(tenantId: string): void {
    this.#byTenant.delete(tenantId);
    this.#addTo(this.#forgotten, tenantId);
    this.#metrics.forgetTenant(tenantId);
  }

  #addTo(totals: MessageTotals, tenantId?: string): MessageTotals {
    for (const { name, labels, series } of this.#metrics.all()) {
      if (!DURATIONS.has(name) || (tenantId !== undefined && labels.tenant !== tenantId)) continue;
      const total = messageTotalOf(labels);
      if (total !== undefined) totals[total] += series.count;
      if (total === 'forwarded') totals.forwardingSeconds += series.value;
    }
    return totals;
  }
}
