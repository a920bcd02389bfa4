import type { Agent } from 'node:http';
import { connectionOptionsOf } from '../config/peer-tls.ts';
import type { PrometheusSettings } from '../config/settings.ts';
import { parseObject } from '../hono/json.ts';
import { httpRequest, keepAliveAgent } from '../util/http-request.ts';
import { urlHostOf } from '../util/peer-address.ts';

/** Lets Prometheus report its own timeout before ours ends the connection. */
const GRACE_MS = 100;
const MAX_REPLY_BYTES = 1024 * 1024;
const IDLE_CONNECTION_MS = 5000;

export interface Sample {
  readonly metric?: Readonly<Record<string, string>>;
  readonly value: readonly [time: number, value: string];
}

/** Prometheus's HTTP API for instant queries. */
export class PrometheusClient {
  readonly address: string;
  readonly #settings: PrometheusSettings;
  readonly #agent: Agent;

  constructor(settings: PrometheusSettings) {
    const { host, port, tls } = settings;
    this.address = `${urlHostOf(host)}:${port}`;
    this.#settings = settings;
    this.#agent = keepAliveAgent(!!tls, { timeout: IDLE_CONNECTION_MS, ...(tls && connectionOptionsOf(tls)) });
  }

  /** For a query that gives a vector. Rejects with the cause if there is no result. */
  async query(query: string): Promise<readonly Sample[]> {
    const { tls, login, connectTimeoutMs, queryTimeoutMs } = this.#settings;
    const parameters = new URLSearchParams({ query, timeout: `${queryTimeoutMs}ms` });
    const url = new URL(`${tls ? 'https' : 'http'}://${this.address}/api/v1/query?${parameters}`);
    const { status, body } = await httpRequest(url, {
      agent: this.#agent,
      auth: login && `${login.username}:${login.password}`,
      connectTimeoutMs,
      timeoutMs: queryTimeoutMs + GRACE_MS,
      maxReplyBytes: MAX_REPLY_BYTES,
    });
    if (status !== 200) throw new Error(`a query gets status ${status}${meaningOf(status, body)}`);
    const result = (parseObject(body.toString())?.data as { result?: unknown } | undefined)?.result;
    if (!Array.isArray(result)) throw new Error('the answer is not the result of a query');
    return result;
  }
}

function meaningOf(status: number, body: Buffer): string {
  if (status === 401 || status === 403) return ', unauthorized';
  return status === 400 && body.includes('HTTPS') ? ', since the server expects TLS' : '';
}
