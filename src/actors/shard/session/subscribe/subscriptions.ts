import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Failure, failure, isFailure, isOutage } from '../../../../hono/failure.ts';
import { type CommandFilter, type ErrorFilter, parseFilter } from '../../../../hono/filter.ts';
import type { DeviceRef } from '../../../../hono/model.ts';
import { actingFor } from '../../../../hono/publish-topic.ts';
import { matchFilter, type RuleFilter, type RuleMatch } from '../../../../hono/rule-filter.ts';
import { matchingNoRule, namingRule } from '../../../../hono/topic-rules.ts';
import type { SubscriptionEnd } from '../../../../mailboxes/command.ts';
import type { Requested, Subscribe, Unsubscribe } from '../../../../mqtt/client-packets.ts';
import { suback, unsuback } from '../../../../mqtt/replies.ts';
import type { Span } from '../../../../tracing/span.ts';
import { andThen, type Eventually } from '../../../../util/eventually.ts';
import { type Authorized, ENDED } from '../../permissions/client-permissions.ts';
import type { Client } from '../client.ts';
import type { GatewayTrackers } from '../gateway-tracker.ts';
import { type CommandHost, CommandSubscriptions } from './command-subscriptions.ts';
import { ErrorReports } from './error-reports.ts';
import { FilterBudget } from './filter-budget.ts';
import type { Grant } from './grants.ts';

/** A long SUBSCRIBE is worked off in parts, so that it fills no queue and others are served in between. */
const FILTERS_AT_ONCE = 192;

/** The highest QoS that the filter can have, or why it is refused. */
type Result = number | Failure;
type Filter = CommandFilter | RuleFilter | ErrorFilter;

export interface SubscribeHost extends CommandHost {
  readonly gatewayTrackers: GatewayTrackers;
}

/** Answers one connection's SUBSCRIBE and UNSUBSCRIBE packets. */
export class Subscriptions {
  commands: CommandSubscriptions | undefined = undefined;
  errors: ErrorReports | undefined = undefined;
  readonly #client: Client;
  readonly #host: SubscribeHost;
  readonly #budget: FilterBudget;
  /** When the latest SUBSCRIBE came. Its device may have moved on before the registry has answered. */
  #askedAt = 0;

  constructor(client: Client, host: SubscribeHost) {
    this.#client = client;
    this.#host = host;
    this.#budget = new FilterBudget(client.permissions);
  }

  get size(): number {
    return this.#budget.filters;
  }

  *grants(): Generator<Grant<Filter>> {
    if (this.commands !== undefined) yield* this.commands.grants();
    if (this.errors !== undefined) yield* this.errors.grants();
  }

  async subscribe(packet: Subscribe): Promise<void> {
    const { messageId, subscriptions, properties } = packet;
    const { capabilities } = this.#client;
    const span = this.#host.observer.began(this.#client, 'SUBSCRIBE');
    this.#askedAt = Date.now();
    const isMqtt5 = capabilities.version === 5;
    const { distinct, places } = withoutRepeats(subscriptions, isMqtt5);
    const results: Result[] = [];
    while (results.length < distinct.length) {
      if (results.length > 0) await nextTurn();
      const part = distinct.slice(results.length, results.length + FILTERS_AT_ONCE);
      const pending = part.map((requested) => this.#grant(requested, properties?.subscriptionIdentifier, span));
      for (let at = 0; at < pending.length; at++) results.push(await (pending[at] as Eventually<Result>));
      if (this.#client.closed) return span?.end(ENDED);
    }
    const granted = subscriptions.map(({ topic, qos }, at) => {
      const place = places?.get(topic) ?? at;
      const result = results[place] as Result;
      if (isFailure(result)) this.#host.observer.refused(this.#client, 'filter', { ...result, topic });
      return isFailure(result) ? result : Math.min(result, isMqtt5 ? qos : (distinct[place] as Requested).qos);
    });
    this.#answer(packet, suback(capabilities, messageId, granted));
    span?.end(granted.find(isFailure));
  }

  unsubscribe(packet: Unsubscribe): void {
    const { messageId, unsubscriptions } = packet;
    const span = this.#host.observer.began(this.#client, 'UNSUBSCRIBE');
    const removed = unsubscriptions.map((text) => {
      const target = this.#parse(text);
      if (isFailure(target)) return this.commands?.removeRuleFilter(text, span) ?? false;
      const { filter, device } = target;
      return (
        (filter.kind === 'error' ? this.errors?.remove(device, filter) : this.commands?.remove(device, filter, span)) ??
        false
      );
    });
    this.#answer(packet, unsuback(this.#client.capabilities, messageId, removed));
    span?.end();
  }

  sessionClosed(end: SubscriptionEnd, span: Span | undefined): void {
    this.commands?.sessionClosed(end, span);
    this.errors?.sessionClosed();
  }

  #answer(request: Subscribe | Unsubscribe, answer: Uint8Array): void {
    this.#client.transport.write(answer);
    this.#host.observer.sent(this.#client, answer, request);
  }

  #parse(text: string): { filter: CommandFilter | ErrorFilter; device: DeviceRef } | Failure {
    const filter = parseFilter(text);
    if (isFailure(filter)) return filter;
    const device = actingFor(this.#client.identity, filter.tenantId, filter.deviceId);
    return isFailure(device) ? device : { filter, device };
  }

  #grant(requested: Requested, subscriptionIdentifier: number | undefined, span?: Span): Eventually<Result> {
    const target = this.#parse(requested.topic);
    if (isFailure(target)) return this.#grantByRule(requested, target, subscriptionIdentifier, span);
    const { filter, device } = target;
    const { qos } = requested;
    const maxQos = filter.kind === 'error' ? 0 : 1;
    // MQTT 5 grants a lower QoS, where Hono refuses. MQTT-3.2.2-10
    if (qos > maxQos && this.#client.capabilities.version !== 5)
      return failure('unsupported-qos', `the highest QoS for this filter is ${maxQos}`);
    const refusal = andThen(this.#client.permissions.authorize(device, span), (answer) =>
      isFailure(answer) ? answer : this.#add(answer, filter, Math.min(qos, maxQos), subscriptionIdentifier, span),
    );
    return andThen(refusal, (cause) => cause ?? maxQos);
  }

  /** By the first rule that names a device which the client may act for. `notHono` is why Hono would refuse. */
  async #grantByRule(
    { topic: text, qos }: Requested,
    notHono: Failure,
    subscriptionIdentifier: number | undefined,
    span: Span | undefined,
  ): Promise<Result> {
    const client = this.#client;
    const rules = await client.permissions.topicRules(span);
    if (isFailure(rules)) return rules;
    let refusal: Failure | undefined;
    for (const { rule, deviceId } of firstForEachDevice(matchFilter(rules, text))) {
      const device = actingFor(client.identity, undefined, deviceId);
      const answer = isFailure(device) ? device : await client.permissions.authorize(device, span);
      if (!isFailure(answer)) {
        this.#host.observer.ruleMatched(client, answer.permission, rule, text);
        const cause = await this.#add(answer, { kind: 'rule', text }, Math.min(qos, 1), subscriptionIdentifier, span);
        return cause === undefined ? 1 : namingRule(cause, rule);
      }
      // A later rule must not win only because the registry is away.
      if (isOutage(answer)) return namingRule(answer, rule);
      refusal ??= namingRule(answer, rule);
    }
    return refusal ?? (rules.length > 0 ? matchingNoRule(notHono) : notHono);
  }

  #add(
    answer: Authorized,
    filter: Filter,
    qos: number,
    subscriptionIdentifier: number | undefined,
    span: Span | undefined,
  ): Eventually<Failure | undefined> {
    if (this.#client.closed) return ENDED;
    if (filter.kind === 'error') {
      const { observer, settings } = this.#host;
      this.errors ??= new ErrorReports(this.#client, this.#budget, observer, settings.dialect === 'hono2');
      return this.errors.add(answer.permission, { filter, qos, subscriptionIdentifier });
    }
    this.commands ??= new CommandSubscriptions(this.#client, this.#host, this.#budget);
    // The command actor will announce the device, and a gateway that does so is its last known one.
    this.#host.gatewayTrackers.arrived(answer.permission);
    return this.commands.add(answer, { filter, qos, subscriptionIdentifier }, this.#askedAt, span);
  }
}

function firstForEachDevice(matches: readonly RuleMatch[]): RuleMatch[] {
  return matches.filter((match) => matches.find(({ deviceId }) => deviceId === match.deviceId) === match);
}

/** Of a repeated filter, the last counts in MQTT 5 and the first for Hono. MQTT-3.8.4-5 */
function withoutRepeats(
  all: readonly Requested[],
  lastCounts: boolean,
): { distinct: readonly Requested[]; places?: ReadonlyMap<string, number> } {
  if (all.length === 1) return { distinct: all };
  const distinct: Requested[] = [];
  const places = new Map<string, number>();
  for (const requested of all) {
    const place = places.getOrInsert(requested.topic, distinct.length);
    if (lastCounts || place === distinct.length) distinct[place] = requested;
  }
  return { distinct, places };
}
