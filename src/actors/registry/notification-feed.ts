import { AmqpClient } from '../../amqp/client.ts';
import type { Delivery } from '../../amqp/link.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import type { PeerSettings } from '../../config/settings.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { monotonicNow } from '../../util/clock.ts';
import { NOTIFICATION_ADDRESSES } from './notification.ts';

/** Nobody waits for an answer to a notification, so they may gather for this many of a shard's batch delays. */
const DELAYS_PER_PAUSE = 6;

/** The registry's change notifications, from the messaging network. */
export class NotificationFeed {
  readonly client: AmqpClient;
  readonly receivers: readonly ReopeningReceiver[];
  readonly #apply: (notifications: string[]) => Promise<void>;
  readonly #pauseMs: number;
  #arrived: Delivery[] = [];
  #lastBatchAt = Number.NEGATIVE_INFINITY;

  /** Notifications are accepted once `apply` has resolved, so the link's credit bounds those under way. */
  constructor(
    network: PeerSettings,
    { log, settings }: ActorContext,
    apply: (notifications: string[]) => Promise<void>,
  ) {
    this.client = new AmqpClient('notifications', network, log);
    this.#apply = apply;
    this.#pauseMs = settings.runtime.maxBatchDelayMs * DELAYS_PER_PAUSE;
    const take = (delivery: Delivery): void => {
      if (this.#arrived.push(delivery) === 1) queueMicrotask(() => void this.#applyBatch());
    };
    this.receivers = NOTIFICATION_ADDRESSES.map((address) => new ReopeningReceiver(this.client, address, take));
  }

  close(): Promise<void> {
    for (const receiver of this.receivers) receiver.close();
    return this.client.close();
  }

  async #applyBatch(): Promise<void> {
    const deliveries = this.#arrived;
    this.#arrived = [];
    // A single change takes effect at once, and a flood at full speed. Only a steady trickle is gathered.
    const now = monotonicNow();
    const isSteady = now - this.#lastBatchAt < 2 * this.#pauseMs;
    if (isSteady && deliveries.length < this.client.settings.initialCredits / 2) this.client.pauseInput(this.#pauseMs);
    this.#lastBatchAt = now;
    await this.#apply(deliveries.map(({ bytes }) => decodeMessage(bytes)?.body?.toString() ?? ''));
    for (const { settle } of deliveries) settle(ACCEPTED);
  }
}
