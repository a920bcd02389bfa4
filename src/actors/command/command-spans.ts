import { type Failure, isFailure } from '../../hono/failure.ts';
import type { DeviceId } from '../../hono/model.ts';
import { samplingPriority, type TraceContext } from '../../hono/trace-context.ts';
import type { Tracer } from '../../runtime/tracer.ts';
import { deviceAttributes, type Span } from '../../tracing/span.ts';
import { andThen, type Eventually } from '../../util/eventually.ts';
import type { RegistryAnswers } from './registry-answers.ts';

/** Gives each command its span. */
export class CommandSpans {
  readonly #tracer: Tracer;
  readonly #registry: RegistryAnswers;

  constructor(tracer: Tracer, registry: RegistryAnswers) {
    this.#tracer = tracer;
    this.#registry = registry;
  }

  /** The command does not wait for its tenant's wish. Only the end of its span does. */
  around<Result>(
    device: DeviceId | Failure,
    parent: TraceContext | undefined,
    handle: (span: Span) => Eventually<Result>,
  ): Eventually<Result> {
    const span = this.#tracer.begin('handle command', 'consumer', parent);
    if (!isFailure(device)) span.set(deviceAttributes(device));
    const tenant = parent !== undefined || isFailure(device) ? undefined : this.#registry.tenant(device.tenantId);
    const decided = andThen(tenant, (known) => span.decide(samplingPriority(isFailure(known) ? undefined : known)));
    const result = handle(span);
    void andThen(result, (known) => andThen(decided, () => span.end(known)));
    return result;
  }
}
