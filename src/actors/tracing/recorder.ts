import { ROOT_CONTEXT, SpanKind, SpanStatusCode, TraceFlags, type Tracer, trace } from '@opentelemetry/api';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { AlwaysOnSampler, BatchSpanProcessor, type SpanExporter, TracerProvider } from '@opentelemetry/sdk-trace';
import type { TracingSettings } from '../../config/settings.ts';
import { ADAPTER_TYPE } from '../../hono/messages.ts';
import type { SpanRecord, TraceRecord } from '../../tracing/span.ts';

/** Spans that wait for the collector. */
export const MAX_QUEUED_SPANS = 16_384;
/** `Date.now` counts whole milliseconds, so a smaller difference is no step of the clock. */
const CLOCK_STEP_MS = 5;

/** Hands the other actors' finished spans to the OpenTelemetry SDK. */
export class Recorder {
  readonly #provider: TracerProvider;
  readonly #tracer: Tracer;
  /** The ids of the span that the SDK is about to start. They are on the wire already. */
  readonly #next = { traceId: '', spanId: '' };
  #timeOrigin = performance.timeOrigin;

  constructor({ serviceName, batchDelayMs }: TracingSettings, instanceId: string, exporter: SpanExporter) {
    this.#provider = new TracerProvider({
      sampler: new AlwaysOnSampler(),
      idGenerator: { generateTraceId: () => this.#next.traceId, generateSpanId: () => this.#next.spanId },
      resource: resourceFromAttributes({
        'service.name': serviceName,
        'service.namespace': 'org.eclipse.hono',
        'service.instance.id': instanceId,
      }),
      spanProcessors: [
        new BatchSpanProcessor({ exporter, scheduledDelayMillis: batchDelayMs, maxQueueSize: MAX_QUEUED_SPANS }),
      ],
    });
    this.#tracer = this.#provider.getTracer('mooring');
  }

  record({ traceId, spans }: TraceRecord): void {
    const origin = Date.now() - performance.now();
    if (Math.abs(origin - this.#timeOrigin) > CLOCK_STEP_MS) this.#timeOrigin = origin;
    for (const span of spans) this.#recordSpan(traceId, span);
  }

  /** Sends what is queued. */
  close(): Promise<void> {
    return this.#provider.shutdown();
  }

  #recordSpan(
    traceId: string,
    { name, kind, spanId, parentId, startedAt, endedAt, attributes, error }: SpanRecord,
  ): void {
    Object.assign(this.#next, { traceId, spanId });
    const parent =
      parentId === undefined
        ? ROOT_CONTEXT
        : trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId: parentId, traceFlags: TraceFlags.SAMPLED });
    const options = {
      kind: SpanKind[kind.toUpperCase() as Uppercase<typeof kind>],
      startTime: this.#hrTime(startedAt),
      attributes,
    };
    const span = this.#tracer.startSpan(name, options, parent).setAttribute('component', ADAPTER_TYPE);
    if (error !== undefined) span.setStatus({ code: SpanStatusCode.ERROR, message: error });
    span.end(this.#hrTime(endedAt));
  }

  #hrTime(sinceStart: number): [seconds: number, nanoseconds: number] {
    const ms = this.#timeOrigin + sinceStart;
    return [Math.floor(ms / 1000), Math.floor((ms % 1000) * 1e6)];
  }
}
