import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import {
  type Attributes,
  commandResponse,
  deviceAddress,
  deviceMessage,
  EMPTY_NOTIFICATION,
  isSymbol,
  type Origin,
} from '../../../../hono/messages.ts';
import { type DeviceId, type NetworkType, PLAIN_REGISTRATION, type Tenant } from '../../../../hono/model.ts';
import {
  actingFor,
  type PublishTopic,
  parsePublishTopic,
  publisherOf,
  type TopicEndpoint,
} from '../../../../hono/publish-topic.ts';
import { decodeRequestId } from '../../../../hono/request-id.ts';
import { readTraceContext, type TraceContext } from '../../../../hono/trace-context.ts';
import type { MappedMessage, Mappers, MessageKind, MessageMapper } from '../../../../mapping/mapper.ts';
import type { Tracer } from '../../../../runtime/tracer.ts';
import type { Span } from '../../../../tracing/span.ts';
import { BoundedMap } from '../../../../util/bounded-map.ts';
import type { ByteTemplate } from '../../../../util/byte-template.ts';
import { monotonicNow } from '../../../../util/clock.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import { blankContext, type CompiledTemplate, TracedTemplate } from '../../inspection/span-template.ts';
import type { Authorized, Denied } from '../../permissions/client-permissions.ts';
import type { GatewayTrackers } from '../gateway-tracker.ts';
import type { MessageCounter, NetworkPort, OpenSession, SessionSettings } from '../ports.ts';
import type { Plan, RefusedPlan, Route } from '../route.ts';
import type { AliasedAttributes } from './attributes.ts';
import { SharedTemplates } from './shared-templates.ts';

export interface PlannerPorts {
  readonly settings: SessionSettings;
  readonly network: NetworkPort;
  readonly mappers: Mappers;
  readonly tracer: Tracer | undefined;
  readonly gatewayTrackers: GatewayTrackers;
  readonly commands: { answered(device: DeviceId, requestId: string): void };
  counter(tenantId: string, kind: MessageKind, qos: number): MessageCounter;
}

/** Most of a fleet publishes on the same few short topics, such as `telemetry`, and shares their parsed form. */
const MAX_SHARED_TOPIC_LENGTH = 64;
const MAX_SHARED_TOPICS = 256;

type PublishingClient = Pick<OpenSession, 'identity' | 'permissions'>;

interface Destination {
  readonly networkType: NetworkType;
  readonly address: string;
  readonly template: CompiledTemplate;
}

/** Decides where a PUBLISH goes and what it looks like there. */
export class Planner {
  readonly #ports: PlannerPorts;
  #lastAttributes: AliasedAttributes | undefined;
  readonly #templates = new SharedTemplates();
  readonly #shortTopics = new BoundedMap<string, PublishTopic>(MAX_SHARED_TOPICS);

  constructor(ports: PlannerPorts) {
    this.#ports = ports;
  }

  /** `fromPacket` has what the packet itself says; its topic's property bag takes precedence. */
  plan(client: PublishingClient, fromPacket: AliasedAttributes, span?: Span): Eventually<Plan> {
    const { qos, retain, properties, topicAlias } = fromPacket;
    const topic = this.#parse(fromPacket.topicName);
    const device = publisherOf(topic, qos, client.identity);
    if (isFailure(device)) return refusedPlan(topic, device);
    const contentType = topic.contentType ?? fromPacket.contentType;
    if (contentType !== undefined && !isSymbol(contentType)) {
      return refusedPlan(topic, failure('invalid-topic', 'the content type is not printable ASCII'));
    }
    const isEvent = (topic.endpoint as TopicEndpoint).kind === 'event';
    const ttlSeconds = (isEvent ? topic.ttlSeconds : undefined) ?? fromPacket.ttlSeconds;
    const attributes = { topicName: topic.name, qos, retain, contentType, ttlSeconds, properties, topicAlias };
    // One device after another mostly sends the same, and then they share the object.
    const kept = isSame(this.#lastAttributes, attributes) ? this.#lastAttributes : attributes;
    this.#lastAttributes = kept;
    return andThen(client.permissions.authorize(device, span), (answer) => this.#build(topic, kept, answer, false));
  }

  /** For a route whose answers are due. It is the very same route again if they have not changed. */
  renew(route: Route, span?: Span): Eventually<Plan> {
    const { permission, revision, topic, attributes } = route;
    return andThen(permission.client.authorize(permission, span), (answer) => {
      const isUnchanged = !isFailure(answer) && answer.permission === permission && answer.revision === revision;
      return isUnchanged ? route : this.#build(topic, attributes, answer, false);
    });
  }

  /** What a device gives in its topic's property bag, or else in User Properties that are forwarded. */
  traceParent(attributes: Attributes, topic = this.#parse(attributes.topicName)): TraceContext | undefined {
    return topic.trace ?? readTraceContext((name) => attributes.properties?.[name]);
  }

  /** Starts the lookups of a PUBLISH that is still waiting its turn. */
  prefetch({ identity, permissions }: PublishingClient, topicName: string, qos: number): void {
    const device = publisherOf(this.#parse(topicName), qos, identity);
    if (!isFailure(device)) void permissions.authorize(device);
  }

  /** The plan for one message on a route that has a mapper. `payload` is only valid during the call. */
  map(client: PublishingClient, route: Route, mapper: MessageMapper, payload: Uint8Array): Eventually<Plan> {
    const { topic, attributes, permission, tenant, counter } = route;
    const mapping = mapper({ payload, contentType: attributes.contentType }, permission, topic.name);
    return andThen(mapping, (mapped): Eventually<Plan> => {
      if (isFailure(mapped)) return { topic, refusal: mapped, tenant, counter };
      const mappedPayload = mapped.payload === payload ? undefined : mapped.payload;
      return andThen(this.#afterMapping(client, route, mapped), (plan) =>
        plan.refusal === undefined ? { ...plan, mappedPayload } : plan,
      );
    });
  }

  #parse(name: string): PublishTopic {
    if (name.length > MAX_SHARED_TOPIC_LENGTH) return parsePublishTopic(name);
    const topic = this.#shortTopics.get(name) ?? parsePublishTopic(name);
    this.#shortTopics.set(topic.name, topic);
    return topic;
  }

  #afterMapping({ identity, permissions }: PublishingClient, route: Route, mapped: MappedMessage): Eventually<Plan> {
    const { topic, attributes, permission, tenant, counter, afterMapping: last } = route;
    const contentType = isSymbol(mapped.contentType) ? mapped.contentType : attributes.contentType;
    const changesOnlyPayload = mapped.deviceId === undefined && mapped.properties === undefined;
    const fits = changesOnlyPayload && last?.attributes.contentType === contentType;
    if (fits && last?.permission.isCurrent(last.revision, monotonicNow())) return last;
    const source = actingFor(identity, tenant.id, mapped.deviceId ?? permission.deviceId);
    if (isFailure(source)) return { topic, refusal: source, tenant, counter };
    const properties = { ...attributes.properties, ...mapped.properties };
    return andThen(permissions.authorize(source), (answer) => {
      const fromSource = { ...topic, deviceId: source.deviceId };
      const plan = this.#build(fromSource, { ...attributes, contentType, properties }, answer, true);
      if (changesOnlyPayload && plan.refusal === undefined) route.afterMapping = plan;
      return plan;
    });
  }

  #build(topic: PublishTopic, attributes: Attributes, answer: Authorized | Denied, isMapped: boolean): Plan {
    const ports = this.#ports;
    const endpoint = topic.endpoint as TopicEndpoint;
    const { kind } = endpoint;
    const counter = answer.tenant && ports.counter(answer.tenant.id, kind, attributes.qos);
    if (isFailure(answer)) return { topic, refusal: answer, tenant: answer.tenant, counter };
    const { permission, revision, tenant, registration } = answer;
    if (endpoint.kind === 'response' && !isMapped) ports.commands.answered(permission, endpoint.requestId);
    const parent = ports.tracer && this.traceParent(attributes, topic);
    const priority = ports.tracer && permission.client.samplingPriority(tenant);
    const destination = this.#destination(
      endpoint,
      { tenant, registration, deviceId: permission.deviceId },
      attributes,
      ports.tracer && blankContext(parent, priority),
    );
    if (isFailure(destination)) return { topic, refusal: destination, tenant, counter };
    const { networkType, address, template } = destination;
    return {
      refusal: undefined,
      topic,
      attributes,
      permission,
      revision,
      tenant,
      networkType,
      window: ports.network.window(networkType, address),
      template: ports.tracer ? new TracedTemplate(template, parent, priority) : template,
      awaitsOutcome: attributes.qos > 0 || kind === 'response',
      payloadRule: payloadRule(kind, attributes.contentType),
      mapper: isMapped ? undefined : ports.mappers.forMessages(kind, tenant, registration),
      afterMapping: undefined,
      mappedPayload: undefined,
      counter: counter as MessageCounter,
      gatewayTracker: ports.gatewayTrackers.of(permission),
      // A response's topic is never used twice.
      awaitsCaching: kind !== 'response' && !isMapped,
      signature: '',
      hash: 0,
    };
  }

  #destination(
    endpoint: TopicEndpoint,
    origin: Origin,
    attributes: Attributes,
    trace?: TraceContext,
  ): Destination | Failure {
    const { settings } = this.#ports;
    const { tenant, deviceId } = origin;
    if (endpoint.kind !== 'response') {
      const template = this.#deviceTemplate(endpoint.kind, origin, attributes, trace);
      return { networkType: tenant.networkType, address: deviceAddress(endpoint.kind, tenant), template };
    }
    const reply = decodeRequestId(endpoint.requestId, deviceId);
    if (isFailure(reply)) return reply;
    const networkType = this.#ports.network.has(reply.networkType) ? reply.networkType : tenant.networkType;
    const address = responseAddress(tenant, networkType, reply.replyId);
    if (address === undefined) return failure('invalid-topic', 'the request id names no reply address');
    const { correlationId } = reply;
    const message = commandResponse({ address, correlationId, status: endpoint.status }, origin, attributes, settings);
    return { networkType, address, template: this.#ports.network.compile(networkType, message, trace) };
  }

  #deviceTemplate(
    kind: 'telemetry' | 'event',
    origin: Origin,
    attributes: Attributes,
    trace?: TraceContext,
  ): CompiledTemplate {
    const { network, settings } = this.#ports;
    const compile = (deviceId: string): ByteTemplate =>
      network.compile(
        origin.tenant.networkType,
        deviceMessage(kind, { ...origin, deviceId }, attributes, settings),
        trace,
      );
    const { tenant, deviceId, registration } = origin;
    const { topicName, properties, contentType = '' } = attributes;
    const isShort = topicName.length + contentType.length <= 2 * MAX_SHARED_TOPIC_LENGTH;
    // A topic that names the device is that device's alone.
    const isCommon =
      registration === PLAIN_REGISTRATION && properties === undefined && !topicName.includes(`/${deviceId}`);
    if (!isShort || !isCommon) return compile(deviceId);
    return this.#templates.get(tenant, JSON.stringify([attributes, trace]), deviceId, compile);
  }
}

function isSame(known: AliasedAttributes | undefined, other: AliasedAttributes): known is AliasedAttributes {
  return (Object.keys(other) as (keyof AliasedAttributes)[]).every((name) => known?.[name] === other[name]);
}

function refusedPlan(topic: PublishTopic, refusal: Failure): RefusedPlan {
  return { topic, refusal, tenant: undefined, counter: undefined };
}

function responseAddress(tenant: Tenant, networkType: NetworkType, replyId: string): string | undefined {
  if (networkType === 'kafka') return `command_response/${tenant.id}`;
  return replyId === '' ? undefined : `command_response/${tenant.id}/${replyId}`;
}

function payloadRule(kind: MessageKind, contentType: string | undefined): Route['payloadRule'] {
  if (kind === 'response') return 'optional';
  if (contentType === EMPTY_NOTIFICATION) return 'forbidden';
  return contentType === undefined ? 'required' : 'optional';
}
