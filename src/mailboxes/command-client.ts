import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure } from '../hono/failure.ts';
import type { Assertion } from '../hono/model.ts';
import { BatchChannel } from '../runtime/batch-channel.ts';
import type { SpanHandle } from '../tracing/span.ts';
import { monotonicNow } from '../util/clock.ts';
import { andThen, type Eventually } from '../util/eventually.ts';
import {
  type CommandApi,
  type CommandRecipient,
  type DeviceCommand,
  type LastGateway,
  OUTCOME_AT_RISK_MS,
  type Subscription,
  type SubscriptionEnd,
} from './command.ts';

/** Beyond so many unanswered calls, last gateways and responses go unreported: nothing else would slow them down. */
const MAX_CALLS_FOR_REPORTS = 131_072;
const MAX_REMEMBERED_DELIVERIES = 8192;

export interface SubscriptionEvents<Held> {
  deliver(subscription: Held, command: DeviceCommand, span?: SpanHandle): Eventually<Failure | undefined>;
  superseded(subscription: Held): void;
  silentSeconds(subscription: Held): number;
  /** False if the shard does not have that command in doubt. */
  answered(request: string): boolean;
}

/** A shard's client of one command actor. `Held` is the shard's own record of a subscription. */
export class CommandClient<Held extends Subscription> {
  readonly channel = new BatchChannel<CommandApi>('command');
  readonly #events: SubscriptionEvents<Held>;
  readonly #onHandedBack: (subscriptions: readonly Held[]) => void;
  readonly #open = new Map<number, Held>();
  /** A ring of the latest commands that were delivered, for a command actor that restarts. */
  readonly #deliveredKeys: string[] = [];
  readonly #deliveredAt: number[] = [];
  #deliveries = 0;
  #connections = 0;

  constructor(events: SubscriptionEvents<Held>, onHandedBack: (subscriptions: readonly Held[]) => void) {
    this.#events = events;
    this.#onHandedBack = onHandedBack;
  }

  connect(port: MessagePort): void {
    const recipient: CommandRecipient = {
      deliver: (command, span) => {
        const subscription = this.#open.get(command.subscriptionId);
        if (subscription === undefined) return failure('not-subscribed', 'the subscription has ended');
        return this.#remembering(command.key, this.#events.deliver(subscription, command, span));
      },
      superseded: (id) => {
        const subscription = this.#open.get(id);
        if (subscription !== undefined && this.#open.delete(id)) this.#events.superseded(subscription);
      },
      handBack: () => {
        const subscriptions = [...this.#open.values()];
        for (const { id } of subscriptions) this.unsubscribe(id, 'silenced');
        if (subscriptions.length > 0) this.#onHandedBack(subscriptions);
      },
      heardWithin: (seconds) => {
        const heard = this.#open.values().filter((one) => this.#events.silentSeconds(one) < seconds);
        return Array.from(heard, ({ id }) => id);
      },
    };
    this.channel.open(port, recipient);
    this.#connections++;
    const since = monotonicNow() - OUTCOME_AT_RISK_MS;
    const deliveredKeys = this.#deliveredKeys.filter((_key, place) => (this.#deliveredAt[place] as number) >= since);
    this.channel.tell('restore', Array.from(this.#open.values(), plain), deliveredKeys);
  }

  has({ id }: Held): boolean {
    return this.#open.has(id);
  }

  /** Takes subscriptions that another actor has announced. */
  adopt(subscriptions: readonly Held[]): void {
    for (const subscription of subscriptions) this.#open.set(subscription.id, subscription);
    this.channel.tell('restore', subscriptions.map(plain));
  }

  subscribe(
    subscription: Held,
    assertion: Assertion,
    span: SpanHandle | undefined,
    askedAt: number,
  ): Promise<Failure | undefined> {
    this.#open.set(subscription.id, subscription);
    return this.channel.call('subscribe', plain(subscription), assertion, span, askedAt);
  }

  unsubscribe(id: number, end: SubscriptionEnd, span?: SpanHandle): void {
    if (this.#open.delete(id)) this.channel.tell('unsubscribe', id, end, span);
  }

  /** `onKnown` is not called if the command actor is down. */
  concludedLate(key: string, request: string, result: Failure | undefined, onKnown: () => void): void {
    if (result === undefined) this.#noteDelivery(key);
    this.channel.ask((unheard) => unheard || onKnown(), 'concludedLate', key, request, result);
  }

  answered(request: string): void {
    if (this.channel.depth < MAX_CALLS_FOR_REPORTS) void this.channel.call('answered', request);
  }

  setLastGateway(lastGateway: LastGateway): void {
    if (this.channel.depth < MAX_CALLS_FOR_REPORTS) void this.channel.call('setLastGateway', lastGateway);
  }

  #remembering(key: string, outcome: Eventually<Failure | undefined>): Eventually<Failure | undefined> {
    const connection = this.#connections;
    return andThen(outcome, (result) => {
      if (result !== undefined) return result;
      this.#noteDelivery(key);
      // The actor that asked has crashed, and a broker will offer the command to its successor.
      if (connection !== this.#connections) this.channel.tell('concludedLate', key, '', undefined);
      return undefined;
    });
  }

  #noteDelivery(key: string): void {
    const place = this.#deliveries++ % MAX_REMEMBERED_DELIVERIES;
    this.#deliveredKeys[place] = key;
    this.#deliveredAt[place] = monotonicNow();
  }
}

function plain({ id, tenantId, deviceId, gatewayId }: Subscription): Subscription {
  return { id, tenantId, deviceId, gatewayId };
}
