import type { Receiver, Sender } from '../../amqp/link.ts';
import { ACCEPTED } from '../../amqp/outcome.ts';
import { failure } from '../../hono/failure.ts';
import { Queue } from '../../util/queue.ts';
import { MAX_WINDOW, Node } from './node.ts';

const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;

interface ConsumerQueue {
  readonly messages: Queue<Uint8Array>;
  bytes: number;
}

/** Gives each message to every consumer that is attached when it arrives. */
export class Multicast extends Node {
  readonly #backlogs = new WeakMap<Sender, ConsumerQueue>();

  protected produceFrom(producer: Receiver): void {
    producer.setWindow(MAX_WINDOW);
    producer.onDelivery = (delivery) => {
      this.publish(delivery.bytes);
      delivery.settle(ACCEPTED);
    };
  }

  protected pump(): void {
    for (const consumer of this.consumers) {
      const backlog = this.#backlogs.get(consumer);
      while (backlog && backlog.messages.length > 0 && consumer.sendable) {
        const message = backlog.messages.shift() as Uint8Array;
        backlog.bytes -= message.length;
        consumer.send(message);
      }
    }
  }

  publish(bytes: Uint8Array): void {
    const message = new Uint8Array(bytes);
    for (const consumer of this.consumers) {
      const backlog = this.#backlogs.getOrInsertComputed(consumer, () => ({ messages: new Queue(), bytes: 0 }));
      backlog.messages.push(message);
      backlog.bytes += message.length;
      if (backlog.bytes <= MAX_BACKLOG_BYTES) continue;
      // Losing its link tells the consumer that it has missed something; a dropped message would not.
      const description = 'the consumer is too far behind';
      consumer.lose(failure('link-refused', description), { condition: 'amqp:resource-limit-exceeded', description });
    }
    this.pump();
  }
}
