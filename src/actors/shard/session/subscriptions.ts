import type { ISubscribePacket, ISubscription, IUnsubscribePacket } from 'mqtt-packet';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { type CommandFilter, type ErrorFilter, parseFilter } from '../../../hono/filter.ts';
import type { DeviceRef } from '../../../hono/model.ts';
import { actingFor } from '../../../hono/publish-topic.ts';
import { suback, unsuback } from '../../../mqtt/replies.ts';
import { authorize } from './authorize.ts';
import { CommandSubscriptions } from './command-subscriptions.ts';
import { ErrorReports } from './error-reports.ts';
import type { SessionHost } from './host.ts';
import type { OpenSession } from './ports.ts';

const MAX_SUBSCRIPTIONS = 65_536;

/** Answers one connection's SUBSCRIBE and UNSUBSCRIBE packets. */
export class Subscriptions {
  commands: CommandSubscriptions | undefined = undefined;
  errors: ErrorReports | undefined = undefined;
  readonly #session: OpenSession;
  readonly #host: SessionHost;

  constructor(session: OpenSession, host: SessionHost) {
    this.#session = session;
    this.#host = host;
  }

  async subscribe({ messageId = 0, subscriptions, properties }: ISubscribePacket): Promise<void> {
    const byFilter = new Map<string, Promise<number | Failure>>();
    const results = await Promise.all(
      subscriptions.map((requested) => {
        const result = byFilter.get(requested.topic) ?? this.#grant(requested, properties?.subscriptionIdentifier);
        byFilter.set(requested.topic, result);
        return result;
      }),
    );
    if (this.#session.closed) return;
    for (const result of results) if (isFailure(result)) this.#host.refused(this.#session, result);
    this.#session.transport.write(suback(this.#session.capabilities, messageId, results));
  }

  unsubscribe({ messageId = 0, unsubscriptions }: IUnsubscribePacket): void {
    const removed = unsubscriptions.map((text) => {
      const target = this.#parse(text);
      if (isFailure(target)) return false;
      const { filter, device } = target;
      return (filter.kind === 'error' ? this.errors?.remove(device) : this.commands?.remove(device, filter)) ?? false;
    });
    this.#session.transport.write(unsuback(this.#session.capabilities, messageId, removed));
  }

  #parse(text: string): { filter: CommandFilter | ErrorFilter; device: DeviceRef } | Failure {
    const filter = parseFilter(text);
    if (isFailure(filter)) return filter;
    const device = actingFor(this.#session.identity, filter.tenantId, filter.deviceId);
    return isFailure(device) ? device : { filter, device };
  }

  async #grant({ topic, qos }: ISubscription, subscriptionIdentifier: number | undefined): Promise<number | Failure> {
    const target = this.#parse(topic);
    if (isFailure(target)) return target;
    const { filter, device } = target;
    const maxQos = filter.kind === 'error' ? 0 : 1;
    if (qos > maxQos) return failure('unsupported-qos', `the highest QoS for this filter is ${maxQos}`);
    const authority = await authorize(this.#host.registry, device);
    if (isFailure(authority)) return authority;
    if (this.#session.closed) return failure('connection-lost', 'the connection has ended');
    if ((this.commands?.size ?? 0) + (this.errors?.size ?? 0) >= MAX_SUBSCRIPTIONS) {
      return failure('too-many-subscriptions', `a connection can have ${MAX_SUBSCRIPTIONS} subscriptions`);
    }
    if (filter.kind === 'error') {
      this.errors ??= new ErrorReports(this.#session);
      this.errors.add(device, filter, subscriptionIdentifier);
      return qos;
    }
    this.commands ??= new CommandSubscriptions(this.#session, this.#host);
    // The command actor will announce the device, and a gateway that does so is its last known one.
    this.#host.gatewayTrackers.arrived(device, authority.assertion);
    return (await this.commands.add(device, { filter, qos, subscriptionIdentifier })) ?? qos;
  }
}
