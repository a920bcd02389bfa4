import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import {
  type Attributes,
  commandResponse,
  type DownstreamMessage,
  deviceMessage,
  EMPTY_NOTIFICATION,
  isSymbol,
  type Origin,
} from '../../../hono/messages.ts';
import type { DeviceRef, Identity, NetworkType, Tenant } from '../../../hono/model.ts';
import {
  actingFor,
  type PublishTopic,
  parsePublishTopic,
  publisherOf,
  type TopicEndpoint,
} from '../../../hono/publish-topic.ts';
import { decodeRequestId } from '../../../hono/request-id.ts';
import type { MappedMessage, Mappers, MessageKind } from '../../../mapping/mapper.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import { authorize } from './authorize.ts';
import type { GatewayTrackerSource, MessageCounter, NetworkPort, RegistryPort, SessionSettings } from './ports.ts';
import type { Plan, RefusedPlan, Route } from './route.ts';

export interface PlannerPorts {
  readonly settings: SessionSettings;
  readonly registry: RegistryPort;
  readonly network: NetworkPort;
  readonly mappers: Mappers;
  readonly gatewayTrackers: GatewayTrackerSource;
  counter(tenantId: string, kind: MessageKind, qos: number): MessageCounter;
}

interface Destination {
  readonly networkType: NetworkType;
  readonly message: DownstreamMessage;
}

/** Decides where a PUBLISH goes and what it looks like there. */
export class Planner {
  readonly #ports: PlannerPorts;

  constructor(ports: PlannerPorts) {
    this.#ports = ports;
  }

  /** `fromPacket` has what the packet itself says; its topic's property bag takes precedence. */
  plan(identity: Identity | undefined, fromPacket: Attributes): Eventually<Plan> {
    const topic = parsePublishTopic(fromPacket.topicName);
    const device = publisherOf(topic, fromPacket.qos, identity);
    if (isFailure(device)) return refusedPlan(topic, device);
    const contentType = topic.contentType ?? fromPacket.contentType;
    if (contentType !== undefined && !isSymbol(contentType)) {
      return refusedPlan(topic, failure('invalid-topic', 'the content type is not printable ASCII'));
    }
    const isEvent = (topic.endpoint as TopicEndpoint).kind === 'event';
    const ttlSeconds = (isEvent ? topic.ttlSeconds : undefined) ?? fromPacket.ttlSeconds;
    return this.#route(topic, device, { ...fromPacket, contentType, ttlSeconds }, undefined);
  }

  /** Starts the lookups of a PUBLISH that is still waiting its turn. */
  prefetch(identity: Identity | undefined, topicName: string, qos: number): void {
    const device = publisherOf(parsePublishTopic(topicName), qos, identity);
    if (!isFailure(device)) void authorize(this.#ports.registry, device);
  }

  /** The plan for one message on a route that has a mapper. */
  map(identity: Identity | undefined, route: Route, payload: Uint8Array): Eventually<Plan> {
    const { topic, attributes, device, tenant, counter, mapper } = route;
    if (mapper === undefined) return route;
    const mapping = mapper({ payload, contentType: attributes.contentType }, device, topic.name);
    return andThen(mapping, (mapped): Eventually<Plan> => {
      if (isFailure(mapped)) return { topic, refusal: mapped, tenant, counter };
      const source = actingFor(identity, device.tenantId, mapped.deviceId ?? device.deviceId);
      if (isFailure(source)) return { topic, refusal: source, tenant, counter };
      const contentType = isSymbol(mapped.contentType) ? mapped.contentType : attributes.contentType;
      const properties = { ...attributes.properties, ...mapped.properties };
      return this.#route(
        { ...topic, deviceId: source.deviceId },
        source,
        { ...attributes, contentType, properties },
        mapped,
      );
    });
  }

  #route(
    topic: PublishTopic,
    device: DeviceRef,
    attributes: Attributes,
    mapped: MappedMessage | undefined,
  ): Eventually<Plan> {
    const ports = this.#ports;
    const endpoint = topic.endpoint as TopicEndpoint;
    const { kind } = endpoint;
    const { generation } = ports.registry;
    return andThen(authorize(ports.registry, device), (answer): Plan => {
      const counter = answer.tenant && ports.counter(answer.tenant.id, kind, attributes.qos);
      if (isFailure(answer)) return { topic, refusal: answer, tenant: answer.tenant, counter };
      const { tenant, assertion } = answer;
      const destination = this.#destination(endpoint, { tenant, assertion, deviceId: device.deviceId }, attributes);
      if (isFailure(destination)) return { topic, refusal: destination, tenant, counter };
      const { networkType, message } = destination;
      return {
        refusal: undefined,
        topic,
        attributes,
        kind,
        device,
        tenant,
        expiresAt: Math.min(tenant.expiresAt, assertion.expiresAt),
        generation,
        networkType,
        address: message.to,
        window: ports.network.window(networkType, message.to),
        template: ports.network.compile(message),
        awaitsOutcome: attributes.qos > 0 || kind === 'response',
        payloadRule: payloadRule(kind, attributes.contentType),
        mapper: mapped ? undefined : ports.mappers.forMessages(kind, tenant, assertion),
        mappedPayload: mapped?.payload,
        counter: counter as MessageCounter,
        gatewayTracker: ports.gatewayTrackers.of(device, assertion),
        owner: '',
        flags: 0,
        rawTopic: '',
      };
    });
  }

  #destination(endpoint: TopicEndpoint, origin: Origin, attributes: Attributes): Destination | Failure {
    const { settings } = this.#ports;
    const { tenant, deviceId } = origin;
    if (endpoint.kind !== 'response') {
      return { networkType: tenant.networkType, message: deviceMessage(endpoint.kind, origin, attributes, settings) };
    }
    const reply = decodeRequestId(endpoint.requestId, deviceId);
    if (isFailure(reply)) return reply;
    const networkType = this.#ports.network.has(reply.networkType) ? reply.networkType : tenant.networkType;
    const address = responseAddress(tenant, networkType, reply.replyId);
    if (address === undefined) return failure('invalid-topic', 'the request id names no reply address');
    const { correlationId } = reply;
    return {
      networkType,
      message: commandResponse({ address, correlationId, status: endpoint.status }, origin, attributes, settings),
    };
  }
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
