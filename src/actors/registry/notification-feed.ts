import { AmqpClient } from '../../amqp/client.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import type { PeerSettings } from '../../config/settings.ts';
import type { ActorContext } from '../../runtime/actor.ts';
import { NOTIFICATION_ADDRESSES } from './notification.ts';

/** The registry's change notifications, from the messaging network. */
export class NotificationFeed {
  readonly client: AmqpClient;
  readonly receivers: readonly ReopeningReceiver[];

  /** A notification is accepted once `apply` has resolved, so the link's credit bounds those under way. */
  constructor(network: PeerSettings, { log }: ActorContext, apply: (json: string) => Promise<void>) {
    this.client = new AmqpClient('notifications', network, log);
    this.receivers = NOTIFICATION_ADDRESSES.map(
      (address) =>
        new ReopeningReceiver(this.client, address, ({ bytes, settle }) => {
          void apply(decodeMessage(bytes)?.body?.toString() ?? '').then(() => settle(ACCEPTED));
        }),
    );
  }

  close(): Promise<void> {
    for (const receiver of this.receivers) receiver.close();
    return this.client.close();
  }
}
