import type { AmqpClient } from '../../amqp/client.ts';
import { encodeMessage, type Properties } from '../../amqp/message.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import type { Failure } from '../../hono/failure.ts';

const LINK_LIMITS = { idleTimeoutMs: 60_000, maxLinks: 1024 };

/** Sends the registry's own events to a tenant's applications. */
export class EventSender {
  readonly #sendQueues: SendQueues;

  constructor(client: AmqpClient) {
    // A device waits for the event, so this does not sit out an outage.
    const timeoutMs = client.settings.firstCreditTimeoutMs;
    this.#sendQueues = new SendQueues(client, {
      ...LINK_LIMITS,
      creditTimeoutMs: timeoutMs,
      outcomeTimeoutMs: timeoutMs,
    });
  }

  /** Resolves to nothing if the network has accepted it. */
  send(tenantId: string, contentType: string, properties: Properties): Promise<Failure | undefined> {
    const to = `event/${tenantId}`;
    return this.#sendQueues.send(
      to,
      encodeMessage({ to, durable: true, creationTime: Date.now(), contentType, properties }),
    );
  }

  close(): void {
    this.#sendQueues.close();
  }
}
