import type { MessagePort } from 'node:worker_threads';
import type { CommandDesk, Subscriber } from '../actors/shard/session/ports.ts';
import { type Failure, failure } from '../hono/failure.ts';
import type { DeviceRef } from '../hono/model.ts';
import { ControlChannel } from '../runtime/control-channel.ts';
import { TurnBatch } from '../util/turn-batch.ts';
import type { CommandApi, CommandRecipient, Sighting, Subscription } from './command.ts';

/** A shard's dealings with the command actor. */
export class Desk implements CommandDesk {
  readonly channel = new ControlChannel<CommandApi>('command');
  readonly sightings = new TurnBatch<Sighting>((seen) => void this.channel.call((peer) => peer.noteSightings(seen)));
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
    this.sightings.flush();
    return this.channel.call<Failure | undefined>((peer) => peer.subscribe(subscription));
  }

  close(subscriptions: readonly Subscription[], silently: boolean): void {
    const ids = subscriptions.map(({ id }) => id).filter((id) => this.#open.delete(id));
    if (ids.length > 0) void this.channel.call((peer) => peer.unsubscribe(ids, silently));
  }
}
