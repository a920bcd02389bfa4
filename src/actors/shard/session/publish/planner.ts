import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../../../../config/settings.ts';
import { type Failure, failure, isFailure } from '../../../../hono/failure.ts';
import {
  type Attributes,
  commandResponse,
  type DownstreamMessage,
  deviceAddress,
  deviceMessage,
  EMPTY_NOTIFICATION,
  isSymbol,
  type Origin,
} from '../../../../hono/messages.ts';
import type { DeviceId, Tenant } from '../../../../hono/model.ts';
import {
  actingFor,
  isHonoTopic,
  publisherOf,
  type TopicEndpoint,
  topicUnderRules,
} from '../../../../hono/publish-topic.ts';
import { decodeRequestId, type Recipient } from '../../../../hono/request-id.ts';
import type { SendWindow } from '../../../../mailboxes/network/send-window.ts';
import type { Uplinks } from '../../../../mailboxes/network/uplinks.ts';
import type { MappedMessage, Mappers, MessageMapper } from '../../../../mapping/mapper.ts';
import type { Span } from '../../../../tracing/span.ts';
import { monotonicNow } from '../../../../util/clock.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import type { Authorized, Denied } from '../../permissions/client-permissions.ts';
import type { Client } from '../client.ts';
import type { GatewayTrackers } from '../gateway-tracker.ts';
import type { SessionObserver } from '../observer.ts';
import type { MessageCounter, Plan, PublishHeader, Route } from '../route.ts';

export interface PlannerHost {
  readonly settings: Settings;
  readonly observer: SessionObserver;
  readonly network: Pick<Uplinks, 'has' | 'window' | 'compile'>;
  readonly mappers: Mappers;
  readonly gatewayTrackers: GatewayTrackers;
  readonly commands: { answered(device: DeviceId, requestId: string): void };
}

type Forwarded = Exclude<TopicEndpoint, { kind: 'ignore' }>;
type Way = Pick<Route, 'networkType' | 'window' | 'template'>;

interface Destination {
  readonly networkType: Recipient;
  readonly address: string;
  readonly message: DownstreamMessage;
}

export const RESPONSE_AS_WILL = failure('invalid-topic', 'it is neither telemetry nor an event');

/** For the messages that a topic rule ignores. They never wait, and nothing is sent. */
const NOWHERE: Way = {
  networkType: 'amqp',
  window: { address: '', hasRoom: true, retired: false, waiters: new Set(), send() {} },
  template: { size: 0, write() {} },
};

/** Decides where a PUBLISH goes and what it looks like there. */
export class Planner {
  readonly #host: PlannerHost;
  /** For each route with a mapper, that of its last mapped message. It saves a third of a Protobuf message's cost. */
  readonly #afterMapping = new WeakMap<Route, Route>();

  constructor(host: PlannerHost) {
    this.#host = host;
  }

  /** Gives the `known` route again if the answers behind it have not changed. */
  plan(client: Client, header: PublishHeader, span: Span | undefined, known?: Route): Eventually<Plan> {
    const { identity, permissions } = client;
    if (isHonoTopic(header.topic, identity)) return this.#authorize(client, header, span, known);
    return andThen(permissions.topicRules(span), (rules): Eventually<Plan> => {
      if (isFailure(rules)) return { topic: header.topic, refusal: rules };
      const topic = topicUnderRules(header.topic.name, identity, rules);
      // A route lasts until the tenant's next change, so it must not come from the rules before its last.
      return andThen(this.#authorize(client, { ...header, topic }, span, known), (plan) =>
        isDeepStrictEqual(plan.tenant?.topicRules ?? rules, rules) ? plan : this.plan(client, header, span),
      );
    });
  }

  #authorize(client: Client, header: PublishHeader, span: Span | undefined, known?: Route): Eventually<Plan> {
    const { topic, attributes } = header;
    const device = publisherOf(topic, attributes.qos, client.identity);
    if (isFailure(device)) return { topic, refusal: device };
    if (client.closed && topic.rule?.kind === 'response') return { topic, refusal: RESPONSE_AS_WILL };
    if (attributes.contentType !== undefined && !isSymbol(attributes.contentType)) {
      return { topic, refusal: failure('invalid-topic', 'the content type is not printable ASCII') };
    }
    return andThen(client.permissions.authorize(device, span), (answer) => {
      const holds = !isFailure(answer) && answer.permission === known?.permission && answer.revision === known.revision;
      return holds ? known : this.#build(client, header, answer, false);
    });
  }

  /** The plan for one message on a route that has a mapper. `payload` is only valid during the call. */
  map(client: Client, route: Route, mapper: MessageMapper, payload: Uint8Array): Eventually<Plan> {
    const { topic, permission, tenant, counter } = route;
    const mapping = mapper({ payload, contentType: contentTypeOf(route) }, permission, topic.name);
    return andThen(mapping, (mapped): Eventually<Plan> => {
      if (isFailure(mapped)) return { topic, refusal: mapped, tenant, counter };
      const mappedPayload = mapped.payload === payload ? undefined : mapped.payload;
      return andThen(this.#planMapped(client, route, mapped), (plan) =>
        plan.refusal === undefined ? { ...plan, mappedPayload } : plan,
      );
    });
  }

  windowOf({ window, networkType }: Route): SendWindow {
    return window.retired ? this.#host.network.window(networkType, window.address) : window;
  }

  #planMapped(client: Client, route: Route, mapped: MappedMessage): Eventually<Plan> {
    const { topic, attributes, permission, tenant, counter } = route;
    const contentType = isSymbol(mapped.contentType) ? mapped.contentType : attributes.contentType;
    const changesOnlyPayload = mapped.deviceId === undefined && mapped.properties === undefined;
    const last = changesOnlyPayload ? this.#afterMapping.get(route) : undefined;
    const fits = last?.attributes.contentType === contentType;
    if (fits && last?.permission.isCurrent(last.revision, monotonicNow())) return last;
    const source = actingFor(client.identity, tenant.id, mapped.deviceId ?? permission.deviceId);
    if (isFailure(source)) return { topic, refusal: source, tenant, counter };
    const header = {
      topic: { ...topic, deviceId: source.deviceId },
      attributes: { ...attributes, contentType, properties: { ...attributes.properties, ...mapped.properties } },
      topicAlias: undefined,
      signature: undefined,
    };
    return andThen(client.permissions.authorize(source), (answer) => {
      const plan = this.#build(client, header, answer, true);
      if (changesOnlyPayload && plan.refusal === undefined) this.#afterMapping.set(route, plan);
      return plan;
    });
  }

  #build(client: Client, header: PublishHeader, answer: Authorized | Denied, isMapped: boolean): Plan {
    const { observer, commands, mappers, gatewayTrackers } = this.#host;
    const { topic, attributes } = header;
    const endpoint = topic.endpoint as TopicEndpoint;
    const { kind } = endpoint;
    const counter = answer.tenant && observer.counter(answer.tenant.id, kind, attributes.qos);
    if (isFailure(answer)) return { topic, refusal: answer, tenant: answer.tenant, counter };
    const { permission, revision, tenant, registration } = answer;
    if (endpoint.kind === 'response' && !isMapped) commands.answered(permission, endpoint.requestId);
    const way = endpoint.kind === 'ignore' ? NOWHERE : this.#way(client, header, endpoint, answer);
    if (isFailure(way)) return { topic, refusal: way, tenant, counter };
    const mayMap = !isMapped && kind !== 'ignore';
    return {
      refusal: undefined,
      topic,
      attributes,
      topicAlias: header.topicAlias,
      signature: kind === 'response' ? undefined : header.signature,
      permission,
      revision,
      tenant,
      networkType: way.networkType,
      window: way.window,
      template: way.template,
      awaitsOutcome: attributes.qos > 0 || kind !== 'telemetry',
      payloadRule: payloadRule(header, kind),
      mapper: mayMap ? mappers.forMessages(kind, tenant, registration, topic.rule) : undefined,
      mappedPayload: undefined,
      counter: counter as MessageCounter,
      gatewayTracker: gatewayTrackers.of(permission),
    };
  }

  #way(client: Client, header: PublishHeader, endpoint: Forwarded, answer: Authorized): Way | Failure {
    const { observer, network } = this.#host;
    const { tenant, registration, permission } = answer;
    const { topic, attributes } = header;
    const ttlSeconds = (endpoint.kind === 'event' ? topic.ttlSeconds : undefined) ?? attributes.ttlSeconds;
    const destination = this.#destination(
      endpoint,
      { tenant, registration, deviceId: permission.deviceId },
      { ...attributes, contentType: contentTypeOf(header), ttlSeconds },
    );
    if (isFailure(destination)) return destination;
    const { networkType, address, message } = destination;
    return {
      networkType,
      window: network.window(networkType, address),
      template: observer.template(client, header, tenant, (context) => network.compile(networkType, message, context)),
    };
  }

  #destination(endpoint: Forwarded, origin: Origin, attributes: Attributes): Destination | Failure {
    const { settings, network } = this.#host;
    const { tenant, deviceId } = origin;
    if (endpoint.kind !== 'response') {
      const message = deviceMessage(endpoint.kind, origin, attributes, settings);
      return { networkType: tenant.networkType, address: deviceAddress(endpoint.kind, tenant), message };
    }
    const reply = decodeRequestId(endpoint.requestId, deviceId);
    if (isFailure(reply)) return reply;
    const networkType = network.has(reply.networkType) ? reply.networkType : tenant.networkType;
    const address = responseAddress(tenant, networkType, reply.replyId);
    if (address === undefined) return failure('invalid-topic', 'the request id names no reply address');
    const { correlationId } = reply;
    const message = commandResponse({ address, correlationId, status: endpoint.status }, origin, attributes, settings);
    return { networkType, address, message };
  }
}

function responseAddress(tenant: Tenant, networkType: Recipient, replyId: string): string | undefined {
  if (networkType !== 'amqp') return `command_response/${tenant.id}`;
  return replyId === '' ? undefined : `command_response/${tenant.id}/${replyId}`;
}

function contentTypeOf({ topic, attributes }: PublishHeader): string | undefined {
  return attributes.contentType ?? topic.rule?.contentType;
}

function payloadRule(header: PublishHeader, kind: TopicEndpoint['kind']): Route['payloadRule'] {
  const contentType = contentTypeOf(header);
  if (kind === 'response') return 'optional';
  if (contentType === EMPTY_NOTIFICATION) return 'forbidden';
  // Firmware with topics of its own cannot be asked for a content type.
  return contentType === undefined && header.topic.rule === undefined ? 'required' : 'optional';
}
