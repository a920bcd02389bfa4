import type { MessagePort } from 'node:worker_threads';
import type { SamplingStrategy } from '../config/settings.ts';
import { isFailure } from '../hono/failure.ts';
import { partsOf, type SamplingPriority, type TraceContext } from '../hono/trace-context.ts';
import type { Metrics, Series } from '../observability/metrics.ts';
import { randomId, TRACE_ID_DIGITS } from '../tracing/random-ids.ts';
import { Sampler } from '../tracing/sampler.ts';
import { type Sampling, type Span, type SpanHandle, type SpanKind, Trace, type TraceRecord } from '../tracing/span.ts';
import { monotonicNow } from '../util/clock.ts';
import { within } from '../util/within.ts';
import { BatchChannel } from './batch-channel.ts';

/** Spans on their way to the tracing actor. More are dropped, so that tracing never slows a device. */
const MAX_UNDERWAY = 8192;
const CLOSE_TIMEOUT_MS = 500;

/** What the tracing actor does for the others. */
export interface TracingApi {
  record(trace: TraceRecord): void;
  /** Its answer shows that all calls before it have arrived. */
  caughtUp(): void;
}

/** What it tells them. */
export interface TracingListener {
  setStrategy(strategy: SamplingStrategy): void;
}

export function spanCounter(metrics: Metrics, outcome: 'exported' | 'failed' | 'dropped'): Series {
  return metrics.counter('mooring_spans_total', { outcome });
}

/** Begins one actor's spans, and sends those that are sampled to the tracing actor. */
export class Tracer {
  readonly #sampler: Sampler;
  readonly #channel = new BatchChannel<TracingApi>('tracing');
  readonly #dropped: Series;
  #underway = 0;

  /** `share` gives this actor's part of a sampling rate. */
  constructor(strategy: SamplingStrategy, share: () => number, metrics: Metrics) {
    this.#sampler = new Sampler(strategy, share);
    this.#dropped = spanCounter(metrics, 'dropped');
  }

  connect(port: MessagePort): void {
    const listener: TracingListener = {
      setStrategy: (strategy) => {
        this.#sampler.strategy = strategy;
      },
    };
    this.#channel.open(port, listener);
  }

  /** The first span of an operation. `parent` is from a device or an application, and decides on the sampling. */
  begin(name: string, kind: SpanKind, parent?: TraceContext): Span {
    const from = parent && partsOf(parent);
    const sampled = from?.sampled ?? this.#sampler.samples(name, monotonicNow());
    return this.#begin(name, kind, { sampled, isDecided: from !== undefined, priority: undefined }, from);
  }

  /** For a path that is too hot to begin a span that is not recorded. */
  beginIfSampled(name: string, priority: SamplingPriority, now: number): Span | undefined {
    const sampled = priority ?? this.#sampler.samples(name, now);
    return sampled ? this.#begin(name, 'server', { sampled, isDecided: true, priority }) : undefined;
  }

  /** For this actor's part of an operation that another has begun. It must be ended like any span. */
  resume(handle: SpanHandle | undefined): Span | undefined {
    return handle && new Trace(handle.traceId, handle.sampling, this.#record).resume(handle.spanId);
  }

  /** Waits for the tracing actor to take what is underway, since it stops next. */
  async close(): Promise<void> {
    await within(CLOSE_TIMEOUT_MS, this.#channel.call('caughtUp'));
    this.#channel.close();
  }

  #begin(name: string, kind: SpanKind, sampling: Sampling, parent?: Omit<SpanHandle, 'sampling'>): Span {
    const trace = new Trace(parent?.traceId ?? randomId(TRACE_ID_DIGITS), sampling, this.#record);
    return trace.begin(name, kind, {}, parent?.spanId);
  }

  readonly #record = (trace: TraceRecord): void => {
    const { length } = trace.spans;
    if (this.#underway + length > MAX_UNDERWAY) {
      this.#dropped.add(length);
      return;
    }
    this.#underway += length;
    const onResult = (result: unknown): void => {
      this.#underway -= length;
      if (isFailure(result)) this.#dropped.add(length);
    };
    this.#channel.ask(onResult, 'record', trace);
  };
}
