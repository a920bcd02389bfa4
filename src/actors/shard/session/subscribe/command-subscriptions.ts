import { type Failure, failure } from '../../../../hono/failure.ts';
import type { CommandFilter } from '../../../../hono/filter.ts';
import { deviceKey, tokenExpiry } from '../../../../hono/identity.ts';
import { isSymbol } from '../../../../hono/messages.ts';
import { type DeviceId, PLAIN_REGISTRATION, type TopicRule } from '../../../../hono/model.ts';
import { filterLevels } from '../../../../hono/rule-filter.ts';
import type { DeviceCommand, Subscription, SubscriptionEnd } from '../../../../mailboxes/command.ts';
import type { CommandClients } from '../../../../mailboxes/command-clients.ts';
import type { Payload } from '../../../../mapping/mapper.ts';
import type { Span } from '../../../../tracing/span.ts';
import { asBuffer } from '../../../../util/byte-writer.ts';
import type { Authorized } from '../../permissions/client-permissions.ts';
import type { Client } from '../client.ts';
import { type ChosenTopic, type CommandGrant, chooseTopic } from './command-topic.ts';
import { type CommandTicket, CommandWriter, type Underway, type WriterHost } from './command-writer.ts';
import type { FilterBudget } from './filter-budget.ts';
import { overlapOf } from './grants.ts';

const MAX_FILTERS_PER_DEVICE = 64;
const MAX_CONTENT_TYPE_LENGTH = 1024;
const NO_FILTER = failure('not-subscribed', 'no filter of the connection matches the command');

/** The command actor knows one subscription for each id, however many filters name it. */
export interface DeviceSubscription extends Subscription {
  readonly owner: CommandSubscriptions;
  /** Oldest first. */
  grants: readonly CommandGrant[];
  /** The filters of one SUBSCRIBE that name the same device share one announcement. */
  announcing: Promise<Failure | undefined> | undefined;
  isSuperseded: boolean;
}

export interface CommandHost extends WriterHost {
  readonly commands: Pick<CommandClients<DeviceSubscription>, 'nextId' | 'subscribe' | 'unsubscribe' | 'concludedLate'>;
}

/** One connection's command filters. */
export class CommandSubscriptions {
  /** Made for the first command. */
  writer: CommandWriter | undefined = undefined;
  readonly client: Client;
  readonly #host: CommandHost;
  readonly #budget: FilterBudget;
  readonly #byDevice = new Map<string, DeviceSubscription>();

  constructor(client: Client, host: CommandHost, budget: FilterBudget) {
    this.client = client;
    this.#host = host;
    this.#budget = budget;
  }

  *grants(): Generator<CommandGrant> {
    for (const { grants } of this.#byDevice.values()) yield* grants;
  }

  async add(
    { permission, registration }: Authorized,
    grant: CommandGrant,
    askedAt: number,
    span?: Span,
  ): Promise<Failure | undefined> {
    const { commands } = this.#host;
    const key = this.#keyOf(permission);
    const known = this.#byDevice.get(key);
    const others = known?.grants.filter(({ filter }) => filter.text !== grant.filter.text) ?? [];
    if (others.length >= MAX_FILTERS_PER_DEVICE) {
      return failure('too-many-subscriptions', `a device can have ${MAX_FILTERS_PER_DEVICE} command filters`);
    }
    const isNew = others.length === (known?.grants.length ?? 0);
    const exhausted = isNew ? this.#budget.take(grant.filter) : undefined;
    if (exhausted !== undefined) return exhausted;
    const { tenantId, deviceId, gatewayId, expiresAt } = permission;
    const subscription: DeviceSubscription = known ?? {
      id: commands.nextId(),
      tenantId,
      deviceId,
      gatewayId,
      owner: this,
      grants: [],
      announcing: undefined,
      isSuperseded: false,
    };
    // In place before the announcement, which an application may answer with a command at once.
    subscription.grants = others.concat(grant);
    this.#byDevice.set(key, subscription);
    const assertion = { expiresAt, registration: registration === PLAIN_REGISTRATION ? undefined : registration };
    subscription.announcing ??= commands.subscribe(subscription, assertion, span?.handle, askedAt);
    const refusal = await subscription.announcing;
    subscription.announcing = undefined;
    if (refusal !== undefined) this.#drop(subscription, (other) => other === grant, 'silenced');
    return refusal;
  }

  remove(device: DeviceId, { text, tail }: CommandFilter, span?: Span): boolean {
    const subscription = this.#byDevice.get(this.#keyOf(device));
    if (subscription === undefined) return false;
    if (this.#drop(subscription, ({ filter }) => filter.text === text, 'ended', span)) return true;
    const byId = this.#host.settings.dialect === 'hono2' && this.client.capabilities.version !== 5; // MQTT-3.10.4-1
    return byId && this.#drop(subscription, ({ filter }) => 'tail' in filter && filter.tail === tail, 'ended', span);
  }

  /** The rules may have changed since it was granted, but its device is still the client or one of its levels. */
  removeRuleFilter(text: string, span?: Span): boolean {
    const { identity } = this.client;
    let isRemoved = false;
    for (const deviceId of identity ? new Set([identity.deviceId, ...filterLevels(text)]) : []) {
      const subscription = this.#byDevice.get(deviceId);
      if (subscription && this.#drop(subscription, ({ filter }) => filter.text === text, 'ended', span))
        isRemoved = true;
    }
    return isRemoved;
  }

  topicFor(
    subscription: DeviceSubscription,
    command: DeviceCommand,
    rules: readonly TopicRule[],
  ): ChosenTopic | Failure {
    return chooseTopic(this.#candidates(subscription), command, rules) ?? NO_FILTER;
  }

  write(
    subscription: DeviceSubscription,
    { grant, topic, rule }: ChosenTopic,
    content: Payload,
    ticket: CommandTicket,
  ): Underway | Failure {
    const grants = this.#candidates(subscription).flatMap((candidate) => candidate.grants);
    // The client may have unsubscribed while a mapper worked.
    const current = grants.find(({ filter }) => filter.text === grant.filter.text);
    if (current === undefined) return NO_FILTER;
    const { qos, subscriptionIdentifiers } =
      this.client.capabilities.version === 5
        ? overlapOf(grants, topic)
        : { qos: current.qos, subscriptionIdentifiers: [] };
    const expiry = tokenExpiry(this.client.identity?.validUntil, Date.now());
    if (expiry !== undefined) {
      this.client.finish(expiry);
      return failure('not-subscribed', "the device's token has expired");
    }
    const { contentType, payload } = content;
    const publication = {
      topic,
      payload: asBuffer(payload),
      contentType: isSymbol(contentType) && contentType.length <= MAX_CONTENT_TYPE_LENGTH ? contentType : undefined,
      subscriptionIdentifiers,
    };
    if (rule !== undefined) this.#host.observer.ruleMatched(this.client, ticket.device, rule, topic);
    this.writer ??= new CommandWriter(this.client, this.#host);
    return this.writer.send(ticket, publication, qos);
  }

  /** A newer subscription has won, and the command actor has forgotten this one. */
  superseded(subscription: DeviceSubscription): void {
    subscription.isSuperseded = true;
    this.#drop(subscription, () => true, 'silenced');
    this.writer?.review();
  }

  sessionClosed(end: SubscriptionEnd, span: Span | undefined): void {
    for (const subscription of [...this.#byDevice.values()]) this.#drop(subscription, () => true, end, span);
    this.writer?.sessionClosed();
  }

  /** In MQTT 5, a gateway's wildcard counts beside its filters for a single device. */
  #candidates(subscription: DeviceSubscription): DeviceSubscription[] {
    const { gatewayId } = subscription;
    const own = this.client.capabilities.version === 5 && gatewayId !== undefined && this.#byDevice.get(gatewayId);
    return own ? [subscription, own] : [subscription];
  }

  /** Only an anonymous client can name several tenants. For the others, no further string need be kept. */
  #keyOf(device: DeviceId): string {
    return this.client.identity === undefined ? deviceKey(device) : device.deviceId;
  }

  #drop(
    subscription: DeviceSubscription,
    matches: (grant: CommandGrant) => boolean,
    end: SubscriptionEnd,
    span?: Span,
  ): boolean {
    const dropped = subscription.grants.filter(matches);
    for (const { filter } of dropped) this.#budget.giveBack(filter);
    subscription.grants = subscription.grants.filter((grant) => !matches(grant));
    if (dropped.length > 0 && subscription.grants.length === 0) {
      this.#byDevice.delete(this.#keyOf(subscription));
      this.#host.commands.unsubscribe(subscription.id, end, span?.handle);
    }
    return dropped.length > 0;
  }
}
