// OpenTelemetry's spans for a connection's packets, with Hono's names.
import type { Failure } from '../../../hono/failure.ts';
import type { TopicEndpoint } from '../../../hono/publish-topic.ts';
import { readTraceContext, type TraceContext } from '../../../hono/trace-context.ts';
import type { MessageKind } from '../../../mapping/mapper.ts';
import { shownTopic } from '../../../observability/shown-text.ts';
import type { Tracer } from '../../../runtime/tracer.ts';
import { deviceAttributes, type Span } from '../../../tracing/span.ts';
import type { Client } from '../session/client.ts';
import type { MessageWatch } from '../session/observer.ts';
import { type MessageCounter, type Plan, type PublishHeader, type Route, routeToNetwork } from '../session/route.ts';
import type { SpanTemplate } from './span-template.ts';

const ACCEPTED = 202;
const STEPS = {
  telemetry: ['upload TELEMETRY', 'forward Telemetry data'],
  event: ['upload EVENT', 'forward Event'],
  response: ['upload Command response', 'forward Command response'],
} as const;

export function beginPacketSpan(tracer: Tracer, name: string, client: Client, parent?: TraceContext): Span {
  const span = describeClient(tracer.begin(name, 'server', parent), client);
  // An anonymous client's tenant is known only from its topic.
  return client.identity === undefined ? span : span.decide(client.permissions.samplingPriority());
}

export function describeClient(span: Span, { identity, clientId }: Client): Span {
  return span.set({ ...(identity && deviceAttributes(identity)), client_id: clientId, authenticated: !!identity });
}

/** What a device gives in its topic's property bag, or else in User Properties that are forwarded. */
export function parentOf({ topic, attributes }: PublishHeader): TraceContext | undefined {
  return topic.trace ?? readTraceContext((name) => attributes.properties?.[name]);
}

/** For a message on a known route. Undefined if it is not recorded and has no parent to name. */
export function beginIfSampled(tracer: Tracer, client: Client, plan: Plan, now: number): Span | undefined {
  const template = routeToNetwork(plan)?.template as SpanTemplate | undefined;
  if (template?.parent) return tracer.begin('PUBLISH', 'server', template.parent);
  const priority = template ? template.priority : client.permissions.samplingPriority(plan.tenant);
  return tracer.beginIfSampled('PUBLISH', priority, now);
}

/** Gives a message the spans under `root`, and ends them all with its result. */
export function watchWithSpans(
  root: Span,
  qos: number,
  plan: Plan,
  refusal: Failure | undefined,
  counter: MessageCounter | undefined,
): MessageWatch {
  const route = routeToNetwork(plan);
  root.set({ 'message_bus.destination': shownTopic(plan.topic.name), qos });
  if (route !== undefined) root.set(deviceAttributes(route.permission));
  const steps = route && refusal === undefined ? beginSteps(root, route) : undefined;
  return {
    span: root,
    template: route && steps && (route.template as SpanTemplate).naming(steps.forward),
    count(result, elapsedMs, billedSize) {
      counter?.count(result, elapsedMs, billedSize);
      steps?.forward.end(result);
      steps?.upload.end(result);
      root.set({ 'http.status_code': ACCEPTED }).end(result);
    },
  };
}

function beginSteps(root: Span, route: Route): { upload: Span; forward: Span } {
  const { topic, networkType, permission, window } = route;
  const kind = (topic.endpoint as TopicEndpoint).kind as MessageKind;
  const [uploading, forwarding] = STEPS[kind];
  const name = networkType === 'kafka' && kind === 'telemetry' ? 'forward Telemetry' : forwarding;
  const upload = root.child(uploading, 'internal', deviceAttributes(permission));
  return { upload, forward: upload.child(name, 'producer', { 'message_bus.destination': window.address }) };
}
