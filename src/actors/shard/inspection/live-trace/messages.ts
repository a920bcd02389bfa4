import { type Failure, isFailure } from '../../../../hono/failure.ts';
import type { Attributes } from '../../../../hono/messages.ts';
import type { DeviceId } from '../../../../hono/model.ts';
import type { Observation } from '../../../../mailboxes/trace-writer.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import type { Client } from '../../session/host.ts';
import type { MessageCounter } from '../../session/ports.ts';
import { attributesWithProperties, plainAttributes, type TopicAliases } from '../../session/publish/attributes.ts';
import type { Plan, Route } from '../../session/route.ts';
import { matchesSocket } from '../client-filter.ts';
import type { DeviceTrace } from './live-trace.ts';
import { receivedPublish } from './packet-events.ts';

/** Follows a PUBLISH from its arrival to its outcome. */
export class MessageTracing {
  readonly #traces: ReadonlyMap<string, DeviceTrace>;
  readonly #view: PublishView;
  /** Who has been shown each client's PUBLISH in turn. A packet that has to wait is offered more than once. */
  readonly #shownTo = new WeakMap<Client, DeviceTrace[]>();

  constructor(traces: ReadonlyMap<string, DeviceTrace>, view: PublishView) {
    this.#traces = traces;
    this.#view = view;
  }

  offered(client: Client, bytes: Buffer, aliases: TopicAliases | undefined): void {
    let attributes: Attributes | undefined;
    for (const trace of this.#traces.values()) {
      if (!this.#mayConcern(trace, client)) continue;
      attributes ??= this.#read(bytes, aliases);
      if (trace.concerns(client, [deviceIn(attributes.topicName)])) this.#show(trace, client, bytes, attributes);
    }
  }

  waits(client: Client, route: Route): void {
    for (const trace of this.#shownTo.get(client) ?? []) {
      trace.write(client, { type: 'downstream', name: 'waiting', fields: destinationOf(route) });
    }
  }

  /** Returns the plan to keep with the message. That of a traced one is a copy, whose counter reports the outcome. */
  dispatched(client: Client, plan: Plan, bytes: Buffer, refusal: Failure | undefined): Plan {
    const route = plan.refusal === undefined ? plan : undefined;
    // A mapper may have named another device than the topic does.
    for (const trace of this.#traces.values()) {
      if (route && trace.concerns(client, [route.permission])) this.#show(trace, client, bytes, route.attributes);
    }
    const traces = this.#shownTo.get(client);
    if (traces === undefined) return plan;
    this.#shownTo.delete(client);
    const write = (event: Observation): void => {
      for (const trace of traces) trace.write(client, event);
    };
    const packetId = (!client.closed && this.#view.packetId) || undefined;
    if (route !== undefined && refusal === undefined) {
      const { permission, mappedPayload: payload } = route;
      const fields = { ...destinationOf(route), deviceId: permission.deviceId, packetId, mappedBytes: payload?.length };
      for (const trace of traces) trace.tenants.add(permission.tenantId);
      write({ type: 'downstream', name: 'forwarded', fields, payload });
    }
    const counter: MessageCounter = {
      count(failure, ms, billedSize) {
        plan.counter?.count(failure, ms, billedSize);
        const name = failure ? 'failed' : route?.awaitsOutcome ? 'accepted' : 'sent';
        write({ type: 'outcome', name, fields: { packetId, ms }, failure });
      },
    };
    return { ...plan, counter };
  }

  /** A packet that still waits will never be offered again, and the Will must not be taken for it. */
  sessionClosed(client: Client): void {
    this.#shownTo.delete(client);
  }

  /** Spares most other clients' packets from being read. */
  #mayConcern(trace: DeviceTrace, client: Client): boolean {
    const { tenant, device = '' } = trace.filter;
    if (trace.concerns(client, [])) return true;
    const { hasProperties, topicStart, topicEnd } = this.#view;
    const isInTenant = tenant === undefined || tenant === (client.identity?.tenantId ?? tenant);
    return (
      isInTenant && (hasProperties || topicEnd - topicStart > device.length) && matchesSocket(trace.filter, client)
    );
  }

  #read(bytes: Buffer, aliases: TopicAliases | undefined): Attributes {
    const view = this.#view;
    const read = view.hasProperties
      ? attributesWithProperties(bytes, view, new Map(aliases), false)
      : plainAttributes(bytes, view);
    if (!isFailure(read)) return read;
    const topicName = bytes.toString('utf8', view.topicStart, view.topicEnd);
    return {
      topicName,
      qos: view.qos,
      retain: view.retain,
      contentType: undefined,
      ttlSeconds: undefined,
      properties: undefined,
    };
  }

  #show(trace: DeviceTrace, client: Client, bytes: Buffer, attributes: Attributes): void {
    const shownTo = this.#shownTo.getOrInsert(client, []);
    if (shownTo.includes(trace)) return;
    shownTo.push(trace);
    trace.write(client, receivedPublish(bytes, this.#view, attributes, client.closed));
  }
}

/** The device that a topic or filter names, valid or not. */
export function deviceIn(topic: string): Partial<DeviceId> {
  const [, tenantId, deviceId] = topic.split('/', 3);
  return { tenantId, deviceId };
}

/** The devices that the answer to a message is about. */
export function devicesOf(plan: Plan): Partial<DeviceId>[] {
  return plan.refusal === undefined ? [plan.topic, plan.permission] : [plan.topic];
}

function destinationOf({ networkType: network, window: { address } }: Route): Observation['fields'] {
  return { network, address: network === 'kafka' ? `hono.${address.replace('/', '.')}` : address };
}
