import { kafkaTopicOf } from '../../../../hono/addresses.ts';
import type { Failure } from '../../../../hono/failure.ts';
import type { Attributes } from '../../../../hono/messages.ts';
import type { DeviceId, TopicRule } from '../../../../hono/model.ts';
import type { Observation } from '../../../../mailboxes/live-trace-writer.ts';
import type { PublishView } from '../../../../mqtt/publish-view.ts';
import type { Client } from '../../session/client.ts';
import { type MessageCounter, type Plan, type Route, routeToNetwork } from '../../session/route.ts';
import type { LiveTrace } from './live-trace.ts';
import { receivedPublish } from './packet-events.ts';

/** Follows a PUBLISH from its arrival to its outcome. */
export class LiveMessages {
  readonly #traces: ReadonlyMap<string, LiveTrace>;
  /** Who has been shown each client's latest PUBLISH, until that is sent or refused. */
  readonly #shownTo = new WeakMap<Client, LiveTrace[]>();

  constructor(traces: ReadonlyMap<string, LiveTrace>) {
    this.#traces = traces;
  }

  received(client: Client, packet: PublishView, attributes: Attributes | undefined): void {
    this.#shownTo.delete(client);
    this.#show(client, deviceIn(attributes?.topicName ?? packet.rawTopic()), packet, attributes);
  }

  waits(client: Client, route: Route): void {
    for (const trace of this.#shownTo.get(client) ?? []) {
      trace.write(client, { type: 'downstream', name: 'waiting', fields: destinationOf(route) });
    }
  }

  /** For a message that is traced, returns a counter that also shows the outcome. */
  forwarding(
    client: Client,
    packet: PublishView,
    plan: Plan,
    refusal: Failure | undefined,
  ): MessageCounter | undefined {
    const route = routeToNetwork(plan);
    const { rule } = plan.topic;
    // A mapper may have named another device than the topic does.
    if (route !== undefined) this.#show(client, route.permission, packet, route.attributes);
    else if (rule !== undefined) this.#show(client, plan.topic, packet, undefined);
    const traces = this.#shownTo.get(client);
    if (traces === undefined) return undefined;
    this.#shownTo.delete(client);
    const write = (event: Observation): void => {
      for (const trace of traces) trace.write(client, event);
    };
    const packetId = (!client.closed && packet.packetId) || undefined;
    if (rule !== undefined) write(ruleEvent(rule));
    if (route !== undefined && refusal === undefined) {
      const { permission, mappedPayload: payload } = route;
      const fields = { ...destinationOf(route), deviceId: permission.deviceId, packetId, mappedBytes: payload?.length };
      for (const trace of traces) trace.tenants.add(permission.tenantId);
      write({ type: 'downstream', name: 'forwarded', fields, payload });
    }
    return {
      count(failure, ms, billedSize) {
        plan.counter?.count(failure, ms, billedSize);
        const name = failure ? 'failed' : !route ? 'ignored' : route.awaitsOutcome ? 'accepted' : 'sent';
        write({ type: 'outcome', name, fields: { packetId, ms }, failure });
      },
    };
  }

  #show(client: Client, device: Partial<DeviceId>, packet: PublishView, attributes: Attributes | undefined): void {
    for (const trace of this.#traces.values()) {
      if (!trace.concerns(client, [device]) || this.#shownTo.get(client)?.includes(trace)) continue;
      this.#shownTo.getOrInsert(client, []).push(trace);
      trace.write(client, receivedPublish(packet, attributes, client.closed));
    }
  }
}

/** The device that a topic or filter names, valid or not. */
export function deviceIn(topic: string): Partial<DeviceId> {
  const [, tenantId, deviceId] = topic.split('/', 3);
  return { tenantId, deviceId };
}

export function ruleEvent({ number, kind, levels }: TopicRule, topic?: string): Observation {
  return { type: 'lookup', name: 'rule', fields: { number, pattern: levels.join('/'), as: kind, topic } };
}

function destinationOf({ networkType: network, window: { address } }: Route): Observation['fields'] {
  return { network, address: network === 'kafka' ? kafkaTopicOf(address) : address };
}
