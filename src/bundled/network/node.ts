import type { Receiver, Sender } from '../../amqp/link.ts';

/** The most that one producer may have unsettled. */
export const MAX_WINDOW = 2048;

/** Sees each message that the network takes in. */
export type MessageObserver = (message: Uint8Array) => void;

/** One address of the network, with the links that are attached to it. */
export abstract class Node {
  protected readonly producers = new Set<Receiver>();
  /** In the order of their turns. */
  protected readonly consumers = new Set<Sender>();

  get unused(): boolean {
    return this.producers.size + this.consumers.size === 0;
  }

  attach(link: Sender | Receiver): void {
    if (link.role === 'sender') {
      this.consumers.add(link);
      link.onFlow = () => this.pump();
    } else {
      this.producers.add(link);
      this.produceFrom(link);
    }
  }

  detach(link: Sender | Receiver): void {
    if (link.role === 'sender') this.consumers.delete(link);
    else this.producers.delete(link);
    this.pump();
  }

  protected abstract produceFrom(producer: Receiver): void;

  /** Sends what the consumers have credit for. */
  protected abstract pump(): void;

  /** The next consumer in turn that can take a message now. */
  protected nextConsumer(): Sender | undefined {
    for (const consumer of this.consumers) {
      if (!consumer.sendable) continue;
      if (this.consumers.size > 1 && this.consumers.delete(consumer)) this.consumers.add(consumer);
      return consumer;
    }
    return undefined;
  }
}
