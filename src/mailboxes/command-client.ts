import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure } from '../hono/failure.ts';
import type { Assertion, DeviceId } from '../hono/model.ts';
import { BatchChannel } from '../runtime/batch-channel.ts';
import type { SpanHandle } from '../tracing/span.ts';
import type { Eventually } from '../util/eventually.ts';
import {
  type CommandApi,
  type CommandRecipient,
  type DeviceCommand,
  type LastGateway,
  requestKey,
  type Subscription,
  type SubscriptionEnd,
} from './command.ts';

/** Beyond so many unanswered calls, last gateways and responses go unreported: nothing else would slow them down. */
const MAX_CALLS_FOR_REPORTS = 131_072;

export interface SubscriptionEvents<Held> {
  deliver(subscription: Held, command: DeviceCommand, span?: SpanHandle): Eventually<Failure | undefined>;
  superseded(subscription: Held): void;
  silentSeconds(subscription: Held): number;
  /** False if the shard does not have that command in doubt. */
  answered(request: string): boolean;
}

/** A shard's client of the command actor. `Held` is the shard's own record of a subscription. */
export class CommandClient<Held extends Subscription> {
  readonly channel = new BatchChannel<CommandApi>('command');
  readonly #events: SubscriptionEvents<Held>;
  readonly #open = new Map<number, Held>();
  #lastId = 0;

  constructor(events: SubscriptionEvents<Held>) {
    this.#events = events;
  }

  connect(port: MessagePort): void {
    const recipient: CommandRecipient = {
      deliver: (command, span) => {
        const subscription = this.#open.get(command.subscriptionId);
        if (subscription === undefined) return failure('not-subscribed', 'the subscription has ended');
        return this.#events.deliver(subscription, command, span);
      },
      superseded: (id) => {
        const subscription = this.#open.get(id);
        if (subscription !== undefined && this.#open.delete(id)) this.#events.superseded(subscription);
      },
      heardWithin: (seconds) => {
        const heard = this.#open.values().filter((one) => this.#events.silentSeconds(one) < seconds);
        return Array.from(heard, ({ id }) => id);
      },
    };
    this.channel.open(port, recipient);
    this.channel.tell('restore', Array.from(this.#open.values(), plain));
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** Resolves when commands can arrive. */
  subscribe(subscription: Held, assertion: Assertion, span?: SpanHandle): Promise<Failure | undefined> {
    this.#open.set(subscription.id, subscription);
    return this.channel.call('subscribe', plain(subscription), assertion, span);
  }

  unsubscribe(id: number, end: SubscriptionEnd, span?: SpanHandle): void {
    if (this.#open.delete(id)) this.channel.tell('unsubscribe', id, end, span);
  }

  /** `onKnown` is not called if the command actor is down. */
  concludedLate(key: string, request: string, result: Failure | undefined, onKnown: () => void): void {
    this.channel.ask((unheard) => unheard || onKnown(), 'concludedLate', key, request, result);
  }

  /** A response proves that the device has the command, on whichever connection it comes. */
  answered(device: DeviceId, requestId: string): void {
    const request = requestKey(device, requestId);
    if (this.#events.answered(request) || this.channel.depth >= MAX_CALLS_FOR_REPORTS) return;
    void this.channel.call('answered', request);
  }

  setLastGateway(lastGateway: LastGateway): void {
    if (this.channel.depth < MAX_CALLS_FOR_REPORTS) void this.channel.call('setLastGateway', lastGateway);
  }
}

function plain({ id, tenantId, deviceId, gatewayId }: Subscription): Subscription {
  return { id, tenantId, deviceId, gatewayId };
}
