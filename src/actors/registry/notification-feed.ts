import { AmqpClient } from '../../amqp/client.ts';
import { decodeMessage } from '../../amqp/message.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { ReopeningReceiver } from '../../amqp/reopening-receiver.ts';
import type { PeerSettings } from '../../config/settings.ts';
import type { Logger } from '../../observability/log.ts';
import { NOTIFICATION_ADDRESSES } from './notification.ts';

/** The registry's change notifications, from the messaging network. */
export class NotificationFeed {
  readonly client: AmqpClient;
  readonly receivers: readonly ReopeningReceiver[];

  constructor(network: PeerSettings, log: Logger, onNotification: (json: string) => void) {
    this.client = new AmqpClient('notifications', network, log);
    this.receivers = NOTIFICATION_ADDRESSES.map(
      (address) =>
        new ReopeningReceiver(this.client, address, ({ bytes, settle }) => {
          settle(ACCEPTED);
          onNotification(decodeMessage(bytes)?.body?.toString() ?? '');
        }),
    );
  }

  close(): Promise<void> {
    for (const receiver of this.receivers) receiver.close();
    return this.client.close();
  }
}
