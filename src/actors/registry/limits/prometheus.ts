import type { PrometheusSettings, Settings } from '../../../config/settings.ts';
import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { PrometheusClient } from '../../../observability/prometheus-client.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { Period } from './quota.ts';
import type { Resource } from './usage-store.ts';

/** After a failure, CONNECTs do not wait for Prometheus for this long. */
const PAUSE_MS = 5000;

/** A tenant's connections at the last scrape. */
export interface ScrapedConnections {
  readonly total: number;
  readonly onOtherHosts: number;
}

interface Row {
  readonly host: string | undefined;
  readonly value: number;
}

/** Usage across all instances. Every answer is undefined while Prometheus cannot be asked. */
export class Prometheus {
  /** How long an answer about bytes or minutes is good for. */
  readonly cacheMs: number;
  /** From this age on it is renewed, without anyone waiting for that. */
  readonly refreshMs: number;
  readonly #client: PrometheusClient;
  readonly #hostLabel: string;
  readonly #currentNames: boolean;
  readonly #log: Logger;
  readonly #underWay = new Map<string, Promise<Row[] | undefined>>();
  #pausedUntil = 0;
  #lastError: string | undefined;

  constructor(settings: PrometheusSettings, { health, dialect }: Settings, log: Logger) {
    this.cacheMs = settings.cacheTimeoutMs;
    this.refreshMs = settings.cacheRefreshMs;
    this.#client = new PrometheusClient(settings);
    this.#hostLabel = health.hostLabel;
    this.#currentNames = dialect === 'hono2';
    this.#log = log;
  }

  async connections(tenantId: string): Promise<ScrapedConnections | undefined> {
    const rows = await this.#query(`sum by (host, exported_host) (hono_connections_authenticated{${is(tenantId)}})`);
    return rows && { total: sum(rows), onOtherHosts: sum(rows.filter(({ host }) => host !== this.#hostLabel)) };
  }

  async used(tenantId: string, resource: Resource, period: Period, now: number): Promise<number | undefined> {
    const minutes = Math.max(1, Math.ceil((now - period.start) / 60_000));
    const window = this.#currentNames ? `${minutes}m` : `${period.windowDays}d`;
    const growth = (series: string, filter = ''): string =>
      `(sum(increase(${series}{${filter}${is(tenantId)}}[${window}])) or vector(0))`;
    const payloads = this.#currentNames ? ['telemetry', 'command'] : ['messages', 'commands'];
    const bytes = payloads.map((kind) =>
      growth(`hono_${kind}_payload_bytes_sum`, 'status=~"forwarded|unprocessable",'),
    );
    const duration = `${growth('hono_connections_authenticated_duration_seconds_sum')} / 60`;
    const rows = await this.#query(resource === 'bytes' ? `floor(${bytes.join(' + ')})` : duration);
    return rows && sum(rows);
  }

  #query(query: string): Promise<Row[] | undefined> | undefined {
    if (monotonicNow() < this.#pausedUntil) return undefined;
    return this.#underWay.getOrInsertComputed(query, () =>
      this.#fetch(query)
        .catch((error: unknown) => this.#pause(messageOf(error)))
        .finally(() => this.#underWay.delete(query)),
    );
  }

  async #fetch(query: string): Promise<Row[]> {
    const rows = (await this.#client.query(query)).map(({ metric, value }) => ({
      // Prometheus renames our label if the scrape target has one of that name.
      host: metric?.exported_host ?? metric?.host,
      value: Number(value[1]),
    }));
    this.#lastError = undefined;
    return rows.filter(({ value }) => Number.isFinite(value));
  }

  #pause(cause: string): undefined {
    this.#pausedUntil = monotonicNow() + PAUSE_MS;
    if (cause !== this.#lastError) this.#log.warn({ cause }, 'Prometheus gives no usage: limits use local counts');
    this.#lastError = cause;
  }
}

/** JSON's string escapes are all valid in PromQL. */
function is(tenantId: string): string {
  return `tenant=${JSON.stringify(tenantId)}`;
}

function sum(rows: readonly Row[]): number {
  return rows.reduce((total, { value }) => total + value, 0);
}
