import { AmqpClient } from '../../amqp/client.ts';
import type { Delivery } from '../../amqp/incoming-delivery.ts';
import { decodeMessage, type ReceivedMessage } from '../../amqp/message.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import { NOTIFICATION_ADDRESSES } from '../../hono/addresses.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { CHANGES_MISSED, type FeedPosition, feedAddress, positionIn } from '../../util/change-feed.ts';
import type { RegistryService } from './service.ts';

type Messages = readonly (ReceivedMessage | undefined)[];

/** The registry's change notifications: from the messaging network if so set, and from a registry that offers them. */
export class NotificationFeeds {
  readonly all: NotificationFeed[] = [];
  readonly #context: ActorContext;
  readonly #services: readonly RegistryService[];
  readonly #apply: (messages: Messages) => Promise<void>;
  readonly #missed: (isCertain: boolean) => void;
  #followsRegistry = false;

  /** `missed` hears of a gap in a feed, in which there were changes for certain, or only perhaps. */
  constructor(
    context: ActorContext,
    services: readonly RegistryService[],
    apply: (notifications: string[]) => Promise<void>,
    missed: (isCertain: boolean) => void,
  ) {
    const { settings, log } = context;
    this.#missed = missed;
    this.#context = context;
    this.#services = services;
    this.#apply = (messages) => apply(messages.map((message) => message?.body?.toString() ?? ''));
    for (const service of services) service.onFeedOffered = (after) => this.#follow(service, after);
    const network = settings.registryNotifications && !settings.kafka ? settings.peers.messaging : undefined;
    if (network === undefined) return;
    // The network's copy may come much later, and would disconnect a device that has been enabled again.
    const isNews = (message: ReceivedMessage | undefined): boolean =>
      !this.#followsRegistry || positionIn(message?.properties) === undefined;
    const client = new AmqpClient('notifications', network, log);
    const feed = new NotificationFeed(client, (messages) => this.#apply(messages.filter(isNews)));
    feed.receiveFrom(NOTIFICATION_ADDRESSES);
    // The network keeps no notification for a listener that is away.
    client.whenDown.add(() => client.whenUp.add(this.#networkIsBack));
    this.all.push(feed);
  }

  async close(): Promise<void> {
    for (const service of this.#services) service.onFeedOffered = undefined;
    await Promise.all(this.all.map((feed) => feed.close()));
  }

  readonly #networkIsBack = (): void => {
    if (!this.#followsRegistry) this.#missed(false);
  };

  /** On a connection of its own, so that a flood of notifications does not delay the answers to lookups. */
  #follow({ client: { settings: registry, currentSettings } }: RegistryService, offered: FeedPosition): void {
    for (const service of this.#services) {
      const { host, port } = service.client.settings;
      if (host === registry.host && port === registry.port) service.onFeedOffered = undefined;
    }
    let latest = offered;
    const client = new AmqpClient('registry-changes', currentSettings, this.#context.log);
    const feed = new NotificationFeed(client, (messages) => {
      latest = positionIn(messages.at(-1)?.properties) ?? latest;
      if (messages.some((message) => message?.subject === CHANGES_MISSED)) this.#missed(true);
      return this.#apply(messages);
    });
    // Each connection goes on where the last one ended, on whichever host, so no change in between is missed.
    client.whenUp.add(async () => {
      feed.receiveFrom([feedAddress(latest)]);
      const failure = await feed.receivers[0]?.attached();
      // A host that has no such feed cannot say what has changed.
      if (failure !== undefined && client.up) this.#missed(true);
    });
    client.whenDown.add(() => feed.receiveFrom([]));
    this.all.push(feed);
    this.#followsRegistry = true;
  }
}

/** The notifications of one connection. */
class NotificationFeed {
  readonly client: AmqpClient;
  receivers: readonly ReopeningReceiver[] = [];
  readonly #apply: (messages: Messages) => Promise<void>;
  #arrived: Delivery[] = [];

  /** Notifications are accepted once `apply` has resolved, so the link's credit bounds those under way. */
  constructor(client: AmqpClient, apply: (messages: Messages) => Promise<void>) {
    this.client = client;
    this.#apply = apply;
  }

  /** In place of the addresses so far. */
  receiveFrom(addresses: readonly string[]): void {
    const take = (delivery: Delivery): void => {
      if (this.#arrived.push(delivery) === 1) queueMicrotask(() => void this.#applyBatch());
    };
    for (const receiver of this.receivers) receiver.close();
    this.receivers = addresses.map((address) => new ReopeningReceiver(this.client, address, take));
  }

  close(): Promise<void> {
    this.receiveFrom([]);
    return this.client.close();
  }

  async #applyBatch(): Promise<void> {
    const deliveries = this.#arrived;
    this.#arrived = [];
    await this.#apply(deliveries.map(({ bytes }) => decodeMessage(bytes)));
    for (const delivery of deliveries) delivery.settle(ACCEPTED);
  }
}
