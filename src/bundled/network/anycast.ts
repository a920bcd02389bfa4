import type { Delivery } from '../../amqp/incoming-delivery.ts';
import type { Receiver } from '../../amqp/link.ts';
import { ACCEPTED, type Outcome, RELEASED, type Settlement } from '../../amqp/outcome.ts';
import { Queue } from '../../util/queue.ts';
import { MAX_WINDOW, type MessageObserver, Node } from './node.ts';

/** Several producers may each spend the same consumer credit. What is too much waits, up to this size. */
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
const ENTRY_BYTES = 200;

/** The consumer left without an answer, so it may have seen the message. */
const MAYBE_DELIVERED: Settlement = { kind: 'modified', deliveryFailed: true, undeliverableHere: false };

/** Gives each message to one consumer and stores nothing: producers get the consumers' credit and outcomes. */
export class Anycast extends Node {
  readonly #observer: MessageObserver | undefined;
  readonly #observerConsumes: boolean;
  readonly #waiting = new Queue<Delivery>();
  #waitingBytes = 0;
  #inFlight = 0;
  #creditDue = false;

  /** With `observerConsumes`, the observer stands in for a consumer while there is none. */
  constructor(observer?: MessageObserver, observerConsumes = false) {
    super();
    this.#observer = observer;
    this.#observerConsumes = observerConsumes;
  }

  protected produceFrom(producer: Receiver): void {
    producer.setWindow(this.#window());
    producer.onDelivery = (delivery) => {
      if (this.#waitingBytes + this.#waiting.length * ENTRY_BYTES > MAX_WAITING_BYTES) return delivery.settle(RELEASED);
      this.#observer?.(delivery.bytes);
      this.#waiting.push(delivery);
      this.#waitingBytes += delivery.bytes.length;
      this.pump();
    };
  }

  protected pump(): void {
    while (this.#waiting.length > 0) {
      const consumer = this.nextConsumer();
      if (consumer === undefined && this.consumers.size > 0) break;
      const delivery = this.#waiting.shift() as Delivery;
      this.#waitingBytes -= delivery.bytes.length;
      if (consumer === undefined) {
        delivery.settle(this.#observerConsumes ? ACCEPTED : RELEASED);
        continue;
      }
      this.#inFlight++;
      consumer.send(delivery.bytes, {
        settled: (outcome) => {
          this.#inFlight--;
          delivery.settle(settlementOf(outcome));
          this.#passCreditOn();
        },
      });
    }
    this.#passCreditOn();
  }

  /** Once for all that one read from a socket has changed. */
  #passCreditOn(): void {
    if (this.#creditDue) return;
    this.#creditDue = true;
    queueMicrotask(() => {
      this.#creditDue = false;
      const window = this.#window();
      for (const producer of this.producers) producer.setWindow(window);
    });
  }

  #window(): number {
    if (this.consumers.size === 0) return this.#observerConsumes ? MAX_WINDOW : 0;
    let window = this.#inFlight;
    for (const consumer of this.consumers) window += consumer.credit;
    return Math.min(window, MAX_WINDOW);
  }
}

function settlementOf(outcome: Outcome): Settlement {
  if (outcome.kind === 'lost') return MAYBE_DELIVERED;
  return outcome.kind === 'unsettled' ? outcome.state : outcome;
}
