import type { Reason } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import type { Logger } from './log.ts';
import type { Metrics } from './metrics.ts';
import { RecentCloses } from './recent-closes.ts';
import { clip, shownTopic } from './shown-text.ts';
import type { CloseRecord } from './status.ts';

/** In each window. One tenant's flood leaves lines for the others. */
const LINES_PER_REASON = 60;
const LINES_PER_TENANT = 20;
const WINDOW_MS = 1000;

type Close = Omit<CloseRecord, 'at' | 'firstAt' | 'count'>;

interface Allowance {
  windowStartedAt: number;
  /** The tenant of each line in this window. */
  lines: (string | undefined)[];
  suppressed: number;
}

/** Gives every close, refusal and failed command its one named reason: in a metric, in the log, and in the console. */
export class CloseLog {
  readonly #log: Logger;
  readonly #metrics: Metrics;
  readonly #allowances = new Map<Reason, Allowance>();
  readonly #recent = new RecentCloses();

  constructor(log: Logger, metrics: Metrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  /** Oldest first. */
  get recent(): readonly CloseRecord[] {
    return this.#recent.all;
  }

  /** A connection has ended, or was never accepted. */
  connection(record: Close): void {
    const { kind, reason } = record;
    this.#metrics.counter('mooring_closes_total', { kind, reason }).add(1);
    this.#note(record, `connection ${kind}`);
  }

  /** A message or a filter was refused, and its connection stays. */
  request(record: Omit<Close, 'kind'>): void {
    this.#metrics.counter('mooring_refused_requests_total', { reason: record.reason }).add(1);
    this.#note({ ...record, kind: 'refused' }, 'request refused');
  }

  /** Its caller counts it. */
  command(record: Close): void {
    this.#note(record, `command ${record.kind}`);
  }

  #note(record: Close, message: string): void {
    const { kind, reason, detail, tenantId, deviceId, authId, clientId, address, subject, topic, command } = record;
    const now = monotonicNow();
    const who = {
      tenantId: clip(tenantId),
      claimedTenant: clip(record.claimedTenant),
      deviceId: clip(deviceId),
      gatewayId: clip(record.gatewayId),
      authId: clip(authId),
      clientId: clip(clientId),
      address,
      subject: clip(subject),
      topic: topic && shownTopic(topic),
      command: clip(command),
    };
    const fields = { reason, detail: clip(detail) ?? '', ...who };
    const at = Date.now();
    const isGoodbye = reason === 'client-disconnected';
    // Goodbyes would push out the records that somebody is looking for.
    if (!isGoodbye) this.#recent.add({ at, firstAt: at, count: 1, kind, ...fields });
    const allowance = this.#allowances.get(reason) ?? { windowStartedAt: now, lines: [], suppressed: 0 };
    this.#allowances.set(reason, allowance);
    if (now - allowance.windowStartedAt >= WINDOW_MS) Object.assign(allowance, { windowStartedAt: now, lines: [] });
    const ofTenant = allowance.lines.filter((other) => other === tenantId);
    if (allowance.lines.length >= LINES_PER_REASON || ofTenant.length >= LINES_PER_TENANT) allowance.suppressed++;
    else {
      allowance.lines.push(tenantId);
      this.#log[isGoodbye ? 'debug' : 'info'](
        { ...fields, suppressedBefore: allowance.suppressed || undefined },
        message,
      );
      allowance.suppressed = 0;
    }
  }
}
