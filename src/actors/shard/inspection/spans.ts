// The spans of a connection's packets, with Hono's names.
import { type Failure, isFailure } from '../../../hono/failure.ts';
import type { Identity } from '../../../hono/model.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import { shownTopic } from '../../../observability/shown-text.ts';
import type { Tracer } from '../../../runtime/tracer.ts';
import { deviceAttributes, type Span } from '../../../tracing/span.ts';
import type { ClientPermissions } from '../permissions/client-permissions.ts';
import type { Plan, Route } from '../session/route.ts';

const ACCEPTED = 202;
const STEPS = {
  telemetry: ['upload TELEMETRY', 'forward Telemetry data'],
  event: ['upload EVENT', 'forward Event'],
  response: ['upload Command response', 'forward Command response'],
} as const;

export interface TracedClient {
  readonly identity: Identity | undefined;
  readonly clientId: string | undefined;
  readonly permissions: ClientPermissions;
}

export function beginPacketSpan(tracer: Tracer, name: string, client: TracedClient, parent?: TraceContext): Span {
  const span = describeClient(tracer.begin(name, 'server', parent), client);
  // An anonymous client's tenant is known only from its topic.
  return client.identity === undefined ? span : span.decide(client.permissions.samplingPriority());
}

export function describeClient(span: Span, { identity, clientId }: TracedClient): Span {
  return span.set({ ...(identity && deviceAttributes(identity)), client_id: clientId, authenticated: !!identity });
}

/** Those of one PUBLISH, once it has its plan. */
export class PublishSpans {
  readonly root: Span;
  #steps: readonly Span[] = [];

  constructor(root: Span, plan: Plan, qos: number) {
    this.root = root.set({ 'message_bus.destination': shownTopic(plan.topic.name), qos });
    if (plan.refusal === undefined) root.set(deviceAttributes(plan.permission));
  }

  /** Gives the span that the message names as its parent. */
  forward({ topic: { endpoint }, networkType, permission, window }: Route): Span {
    const kind = isFailure(endpoint) ? 'telemetry' : endpoint.kind;
    const [uploading, forwarding] = STEPS[kind];
    const name = networkType === 'kafka' && kind === 'telemetry' ? 'forward Telemetry' : forwarding;
    const upload = this.root.child(uploading, 'internal', deviceAttributes(permission));
    const forward = upload.child(name, 'producer', { 'message_bus.destination': window.address });
    this.#steps = [forward, upload];
    return forward;
  }

  end(result: Failure | undefined): void {
    for (const step of this.#steps) step.end(result);
    this.root.set({ 'http.status_code': ACCEPTED }).end(result);
  }
}
