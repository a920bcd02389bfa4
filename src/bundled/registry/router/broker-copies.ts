import type { ReceivedMessage } from '../../../amqp/message.ts';
import { isRabbitMq, type Product } from '../../../amqp/peer-product.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { NewCommand } from '../commands/submit.ts';

const MAX_REMEMBERED = 65_536;
/** What was unsettled when the last reader left is at the head of the queue. */
const RETURN_MS = 30_000;
/** How long a broker may take to give up a registry that has gone silent, and pass its commands to another. */
const HANDOVER_MS = 300_000;

/**
 * A broker offers a command again if it has missed our outcome. But an application may also use one id twice, and then
 * means its command to run twice. This tells the two apart as far as the broker allows.
 */
export class BrokerCopies {
  /** The start of the link on which each has come. */
  readonly #seen = new BoundedMap<string, number>(MAX_REMEMBERED);

  judge(
    key: string,
    { creationTime, deliveryCount, isFirstAcquirer }: ReceivedMessage,
    product: Product,
    linkStartedAt: number,
  ): Pick<NewCommand, 'mayBeCopy' | 'copySince'> {
    // It is part of the key, so no other command has that.
    if (creationTime) return { mayBeCopy: true };
    if (this.#seen.get(key) === linkStartedAt) return {};
    this.#seen.set(key, linkStartedAt);
    if (isRabbitMq(product)) return { mayBeCopy: !isFirstAcquirer };
    // Artemis counts no delivery whose link or connection was lost.
    if (deliveryCount > 0 || monotonicNow() - linkStartedAt < RETURN_MS) return { mayBeCopy: true };
    return { mayBeCopy: true, copySince: Date.now() - HANDOVER_MS };
  }
}
