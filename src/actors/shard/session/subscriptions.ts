import { setImmediate as nextTurn } from 'node:timers/promises';
import type { ISubscribePacket, ISubscription, IUnsubscribePacket } from 'mqtt-packet';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { type CommandFilter, type ErrorFilter, parseFilter } from '../../../hono/filter.ts';
import type { DeviceRef } from '../../../hono/model.ts';
import { actingFor } from '../../../hono/publish-topic.ts';
import { suback, unsuback } from '../../../mqtt/replies.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { Authorized } from '../permissions/client-permissions.ts';
import { CommandSubscriptions } from './command-subscriptions.ts';
import { ErrorReports } from './error-reports.ts';
import { FilterBudget } from './filter-budget.ts';
import type { SessionHost } from './host.ts';
import type { OpenSession } from './ports.ts';

/** A long SUBSCRIBE is worked off in parts, so that it fills no queue and others are served in between. */
const FILTERS_AT_ONCE = 192;

/** The QoS that was granted. */
type Result = number | Failure;

/** Answers one connection's SUBSCRIBE and UNSUBSCRIBE packets. */
export class Subscriptions {
  commands: CommandSubscriptions | undefined = undefined;
  errors: ErrorReports | undefined = undefined;
  readonly #session: OpenSession;
  readonly #host: SessionHost;
  readonly #budget: FilterBudget;

  constructor(session: OpenSession, host: SessionHost) {
    this.#session = session;
    this.#host = host;
    this.#budget = new FilterBudget(session.permissions);
  }

  async subscribe({ messageId = 0, subscriptions, properties }: ISubscribePacket): Promise<void> {
    const byFilter = new Map<string, Eventually<Result>>();
    const results: Result[] = [];
    const grant = (requested: ISubscription): Eventually<Result> =>
      byFilter.getOrInsertComputed(requested.topic, () => this.#grant(requested, properties?.subscriptionIdentifier));
    while (results.length < subscriptions.length) {
      if (results.length > 0) await nextTurn();
      const part = subscriptions.slice(results.length, results.length + FILTERS_AT_ONCE);
      for (const result of part.map(grant)) results.push(await result);
      if (this.#session.closed) return;
    }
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

  sessionClosed(silently: boolean): void {
    this.commands?.sessionClosed(silently);
    this.errors?.sessionClosed();
  }

  #parse(text: string): { filter: CommandFilter | ErrorFilter; device: DeviceRef } | Failure {
    const filter = parseFilter(text);
    if (isFailure(filter)) return filter;
    const device = actingFor(this.#session.identity, filter.tenantId, filter.deviceId);
    return isFailure(device) ? device : { filter, device };
  }

  #grant({ topic, qos }: ISubscription, subscriptionIdentifier: number | undefined): Eventually<Result> {
    const target = this.#parse(topic);
    if (isFailure(target)) return target;
    const { filter, device } = target;
    const maxQos = filter.kind === 'error' ? 0 : 1;
    if (qos > maxQos) return failure('unsupported-qos', `the highest QoS for this filter is ${maxQos}`);
    const refusal = andThen(this.#session.permissions.authorize(device), (answer) =>
      isFailure(answer) ? answer : this.#add(answer, filter, qos, subscriptionIdentifier),
    );
    return andThen(refusal, (cause) => cause ?? qos);
  }

  #add(
    answer: Authorized,
    filter: CommandFilter | ErrorFilter,
    qos: number,
    subscriptionIdentifier: number | undefined,
  ): Eventually<Failure | undefined> {
    if (this.#session.closed) return failure('connection-lost', 'the connection has ended');
    if (filter.kind === 'error') {
      this.errors ??= new ErrorReports(this.#session, this.#budget);
      return this.errors.add(answer.permission, filter, subscriptionIdentifier);
    }
    this.commands ??= new CommandSubscriptions(this.#session, this.#host, this.#budget);
    // The command actor will announce the device, and a gateway that does so is its last known one.
    this.#host.gatewayTrackers.arrived(answer.permission);
    return this.commands.add(answer, { filter, qos, subscriptionIdentifier });
  }
}
