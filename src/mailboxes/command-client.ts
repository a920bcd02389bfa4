import type { MessagePort } from 'node:worker_threads';

import { type Failure, failure } from '../hono/failure.ts';
import type { DeviceRef } from '../hono/model.ts';
import { ControlChannel } from '../runtime/control-channel.ts';
import { TurnBatch } from '../util/turn-batch.ts';
import type { CommandApi, CommandRecipient, DeviceCommand, LastGateway, Subscription } from './command.ts';

export interface Subscriber {
  deliver(subscription: Subscription, command: DeviceCommand): Promise<Failure | undefined>;
  superseded(subscription: Subscription): void;
}

/** A shard's client of the command actor. */
export class CommandClient {
  readonly channel = new ControlChannel<CommandApi>('command');
  readonly lastGateways = new TurnBatch<LastGateway>(
    (seen) => void this.channel.call((peer) => peer.setLastGateways(seen)),
  );
  readonly #open = new Map<number, { subscription: Subscription; subscriber: Subscriber }>();
  #lastId = 0;

  connect(port: MessagePort): void {
    const recipient: CommandRecipient = {
      deliver: async (command) => {
        const entry = this.#open.get(command.subscriptionId);
        if (entry === undefined) return failure('not-subscribed', 'the subscription has ended');
        return entry.subscriber.deliver(entry.subscription, command);
      },
      superseded: (id) => {
        const entry = this.#open.get(id);
        this.#open.delete(id);
        entry?.subscriber.superseded(entry.subscription);
      },
    };
    this.channel.open(port, recipient);
    const subscriptions = Array.from(this.#open.values(), ({ subscription }) => subscription);
    void this.channel.call((peer) => peer.restore(subscriptions));
  }

  open(device: DeviceRef, subscriber: Subscriber): Subscription {
    const subscription = { ...device, id: ++this.#lastId };
    this.#open.set(subscription.id, { subscription, subscriber });
    return subscription;
  }

  announce(subscription: Subscription): Promise<Failure | undefined> {
    this.lastGateways.flush();
    return this.channel.call<Failure | undefined>((peer) => peer.subscribe(subscription));
  }

  close(subscriptions: readonly Subscription[], silently: boolean): void {
    const ids = subscriptions.map(({ id }) => id).filter((id) => this.#open.delete(id));
    if (ids.length > 0) void this.channel.call((peer) => peer.unsubscribe(ids, silently));
  }
}
