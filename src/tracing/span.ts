import { isFailure } from '../hono/failure.ts';
import type { DeviceRef } from '../hono/model.ts';
import { inheritedFields, type SamplingPriority, type TraceContext, traceparentOf } from '../hono/trace-context.ts';
import { andThen, type Eventually } from '../util/eventually.ts';
import { randomId, SPAN_ID_DIGITS } from './random-ids.ts';

/** Clients choose topics and ids. */
const MAX_TEXT_LENGTH = 256;
/** A SUBSCRIBE can have thousands of filters. */
const MAX_SPANS_PER_TRACE = 128;

export type SpanAttributes = Record<string, string | number | boolean | undefined>;
export type SpanKind = 'server' | 'consumer' | 'client' | 'producer' | 'internal';

/** A span as plain data. Its times are by `performance.now`, which all threads share. */
export interface SpanRecord {
  readonly name: string;
  readonly kind: SpanKind;
  readonly spanId: string;
  readonly parentId: string | undefined;
  readonly startedAt: number;
  endedAt: number;
  readonly attributes: SpanAttributes;
  error: string | undefined;
}

export interface TraceRecord {
  readonly traceId: string;
  readonly spans: readonly SpanRecord[];
}

/** What another actor needs to add children to a span. */
export interface SpanHandle {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampling: Sampling;
}

export interface Sampling {
  sampled: boolean;
  /** By a parent from outside, or by the tenant's wish. */
  isDecided: boolean;
  priority: SamplingPriority;
}

/**
 * One thread's part of a trace. Its spans are kept until all have ended, because a login learns only on its way
 * whether its tenant wants it recorded.
 */
export class Trace {
  readonly id: string;
  readonly sampling: Sampling;
  readonly #record: (trace: TraceRecord) => void;
  #ended: SpanRecord[] = [];
  #open = 0;

  constructor(id: string, sampling: Sampling, record: (trace: TraceRecord) => void) {
    this.id = id;
    this.sampling = sampling;
    this.#record = record;
  }

  begin(name: string, kind: SpanKind, attributes: SpanAttributes, parentId: string | undefined): Span {
    const [spanId, startedAt] = [randomId(SPAN_ID_DIGITS), performance.now()];
    this.#open++;
    return new Span(this, spanId, {
      name,
      kind,
      spanId,
      parentId,
      startedAt,
      endedAt: 0,
      attributes,
      error: undefined,
    });
  }

  /** Stands in for a span that another actor records. */
  resume(spanId: string): Span {
    this.#open++;
    return new Span(this, spanId, undefined);
  }

  ended(span: SpanRecord | undefined): void {
    const isLast = --this.#open === 0;
    if (span !== undefined && (isLast || this.#ended.length < MAX_SPANS_PER_TRACE - 1)) this.#ended.push(span);
    if (!isLast) return;
    const spans = this.#ended;
    const { sampled, priority } = this.sampling;
    this.#ended = [];
    if (!sampled || spans.length === 0) return;
    for (const { attributes } of spans) shorten(attributes);
    if (span !== undefined && priority !== undefined) span.attributes['sampling.priority'] = Number(priority);
    this.#record({ traceId: this.id, spans });
  }
}

export class Span {
  readonly #trace: Trace;
  readonly #id: string;
  readonly #record: SpanRecord | undefined;
  #hasEnded = false;

  constructor(trace: Trace, id: string, record: SpanRecord | undefined) {
    this.#trace = trace;
    this.#id = id;
    this.#record = record;
  }

  get priority(): SamplingPriority {
    return this.#trace.sampling.priority;
  }

  get traceparent(): string {
    return traceparentOf(this.#trace.id, this.#id, this.#trace.sampling.sampled);
  }

  /** Without a parent's own texts: lookups are shared, and one client must not make them too large. */
  get context(): TraceContext {
    return { traceparent: this.traceparent, ...inheritedFields(undefined, this.priority) };
  }

  get handle(): SpanHandle {
    return { traceId: this.#trace.id, spanId: this.#id, sampling: { ...this.#trace.sampling } };
  }

  /** Applies the tenant's wish, as soon as the tenant is known. */
  decide(priority: SamplingPriority): this {
    const { sampling } = this.#trace;
    if (sampling.isDecided) return this;
    Object.assign(sampling, { isDecided: true, priority, sampled: priority ?? sampling.sampled });
    return this;
  }

  child(name: string, kind: SpanKind = 'internal', attributes: SpanAttributes = {}): Span {
    return this.#trace.begin(name, kind, attributes, this.#id);
  }

  set(attributes: SpanAttributes): this {
    if (this.#record !== undefined) Object.assign(this.#record.attributes, attributes);
    return this;
  }

  /** A result that is a failure marks the span. Only the first call counts. */
  end(result?: unknown): void {
    const record = this.#record;
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (record !== undefined) record.endedAt = performance.now();
    if (record !== undefined && isFailure(result)) {
      record.attributes['http.status_code'] = result.status;
      record.error = `${result.reason}: ${result.detail}`.slice(0, MAX_TEXT_LENGTH);
    }
    this.#trace.ended(record);
  }
}

export function deviceAttributes({ tenantId, deviceId, gatewayId }: Partial<DeviceRef>): SpanAttributes {
  return { tenant_id: tenantId, device_id: deviceId, gateway_id: gatewayId };
}

/** Ends the span, if there is one, with the result. */
export function ending<Result>(span: Span | undefined, result: Eventually<Result>): Eventually<Result> {
  if (span === undefined) return result;
  return andThen(result, (known) => {
    span.end(known);
    return known;
  });
}

function shorten(attributes: SpanAttributes): void {
  for (const name in attributes) {
    const value = attributes[name];
    if (typeof value === 'string' && value.length > MAX_TEXT_LENGTH) attributes[name] = value.slice(0, MAX_TEXT_LENGTH);
  }
}
