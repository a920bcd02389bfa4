import { AmqpClient } from '../../amqp/client.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { Inbox } from '../../amqp/reopening-receiver.ts';
import type { PeerSettings } from '../../config/settings.ts';
import type { Logger } from '../../observability/log.ts';
import { NOTIFICATION_ADDRESSES } from './notification.ts';

/** The registry's change notifications, from the messaging network. */
export class NotificationFeed {
  readonly client: AmqpClient;
  readonly inboxes: readonly Inbox[];

  constructor(network: PeerSettings, log: Logger, onNotification: (json: string) => void) {
    this.client = new AmqpClient('notifications', network, log);
    this.inboxes = NOTIFICATION_ADDRESSES.map(
      (address) =>
        new Inbox(this.client, address, ({ bytes, settle }) => {
          settle(ACCEPTED);
          onNotification(decodeMessage(bytes)?.body?.toString() ?? '');
        }),
    );
  }

  close(): Promise<void> {
    for (const inbox of this.inboxes) inbox.close();
    return this.client.close();
  }
}
