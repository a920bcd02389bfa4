import { isUtf8 } from 'node:buffer';
import type { Failure } from '../hono/failure.ts';
import type { ClientFilter, TracedPayload, TraceEvent } from '../observability/console-api.ts';
import { LiveTraceBudget } from '../observability/live-trace-budget.ts';
import { clip } from '../observability/shown-text.ts';
import type { BatchChannel } from '../runtime/batch-channel.ts';
import { asBuffer } from '../util/byte-writer.ts';
import type { LiveTraceListener, LiveTraceOrder } from './console.ts';

const MAX_PAYLOAD_BYTES = 1024;

/** An event as an actor knows it. */
export interface Observation extends Pick<TraceEvent, 'type' | 'name' | 'fields'> {
  /** By `performance.now`. Now, if it is left out. */
  readonly at?: number | undefined;
  readonly failure?: Failure | undefined;
  /** It need only be valid during the call. */
  readonly payload?: Uint8Array | undefined;
}

/** One actor's end of one trace. It bounds every text, and leaves payloads out unless they were asked for. */
export class LiveTraceWriter {
  readonly filter: ClientFilter;
  readonly #order: LiveTraceOrder;
  readonly #main: BatchChannel<LiveTraceListener>;
  readonly #budget = new LiveTraceBudget();

  constructor(order: LiveTraceOrder, main: BatchChannel<LiveTraceListener>) {
    this.filter = order.filter;
    this.#order = order;
    this.#main = main;
  }

  write({ at = performance.now(), type, name, fields, failure, payload }: Observation, connection?: string): void {
    if (this.#budget.isSpent) return;
    const { id, clockOffset, payloads } = this.#order;
    const clipped = Object.entries(fields).map(([key, value]) => [
      key,
      typeof value === 'string' ? clip(value) : value,
    ]);
    const event: TraceEvent = {
      at: Math.round((at + clockOffset) * 10) / 10,
      type,
      name,
      connection,
      fields: Object.fromEntries(clipped),
      failure: failure && { reason: failure.reason, detail: clip(failure.detail) },
      payload: payloads && payload?.length ? encode(payload) : undefined,
    };
    this.#budget.spend(event);
    this.#main.tell('traced', id, event);
  }
}

export function millisecondsBetween(start: number, end = performance.now()): number {
  return Math.round(Math.max(0, end - start) * 10) / 10;
}

function encode(payload: Uint8Array): TracedPayload {
  const encoding = isUtf8(payload) ? 'utf8' : 'base64';
  const data = asBuffer(payload).toString(encoding, 0, MAX_PAYLOAD_BYTES);
  return { encoding, data, truncated: payload.length > MAX_PAYLOAD_BYTES };
}
