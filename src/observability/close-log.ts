import type { Reason } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import type { Logger } from './log.ts';
import type { Metrics } from './metrics.ts';
import type { CloseRecord } from './status.ts';

const MAX_RECORDS = 500;
const MAX_TEXT_LENGTH = 256;
const LINES_PER_REASON = 20;
const WINDOW_MS = 1000;

interface Allowance {
  windowStartedAt: number;
  lines: number;
  suppressed: number;
}

/** Gives every close and refusal its one named reason: in a metric, in the log, and on the status page. */
export class CloseLog {
  readonly #log: Logger;
  readonly #metrics: Metrics;
  readonly #allowances = new Map<Reason, Allowance>();
  readonly #recent: CloseRecord[] = [];

  constructor(log: Logger, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  /** Oldest first. */
  get recent(): readonly CloseRecord[] {
    return this.#recent;
  }

  /** A connection has ended, or was never accepted. */
  connection(record: Omit<CloseRecord, 'at'>): void {
    const { kind, reason } = record;
    this.#metrics.counter('mooring_closes_total', { kind, reason }).add(1);
    this.#note(record, `connection ${kind}`);
  }

  /** A message or a filter was refused, and its connection stays. */
  request(record: Omit<CloseRecord, 'at' | 'kind'>): void {
    this.#metrics.counter('mooring_refused_requests_total', { reason: record.reason }).add(1);
    this.#note({ ...record, kind: 'refused' }, 'request refused');
  }

  #note({ kind, reason, detail, tenantId, deviceId, clientId }: Omit<CloseRecord, 'at'>, message: string): void {
    const now = monotonicNow();
    const who = { tenantId: clip(tenantId), deviceId: clip(deviceId), clientId: clip(clientId) };
    const fields = { reason, detail: clip(detail) ?? '', ...who };
    const isGoodbye = reason === 'client-disconnected';
    // Goodbyes would push out the records that somebody is looking for.
    if (!isGoodbye && this.#recent.push({ at: Date.now(), kind, ...fields }) > MAX_RECORDS) this.#recent.shift();
    const allowance = this.#allowances.get(reason) ?? { windowStartedAt: now, lines: 0, suppressed: 0 };
    this.#allowances.set(reason, allowance);
    if (now - allowance.windowStartedAt >= WINDOW_MS) Object.assign(allowance, { windowStartedAt: now, lines: 0 });
    if (allowance.lines++ >= LINES_PER_REASON) allowance.suppressed++;
    else {
      this.#log[isGoodbye ? 'debug' : 'info'](
        { ...fields, suppressedBefore: allowance.suppressed || undefined },
        message,
      );
      allowance.suppressed = 0;
    }
  }
}

function clip(text: string | undefined): string | undefined {
  return text !== undefined && text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
}
