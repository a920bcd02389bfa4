import type { Delivery } from '../../amqp/incoming-delivery.ts';
import type { Receiver } from '../../amqp/link.ts';
import { decodeMessage, type ReceivedMessage } from '../../amqp/message.ts';
import { type Outcome, rejected } from '../../amqp/outcome.ts';
import type { EventStore } from './event-store.ts';
import { MAX_WINDOW, type MessageObserver, Node } from './node.ts';

/** A consumer that gives every event back must not be fed in a hot loop. */
const REDELIVERY_DELAY_MS = 1000;
const MAX_HANDED_OUT = 10_000;

/** Stores each event before accepting it, and keeps it until a consumer accepts or rejects it, or it expires. */
export class EventQueue extends Node {
  readonly #address: string;
  readonly #store: EventStore;
  readonly #observer: MessageObserver | undefined;
  /** Still in the store, but not to be sent now. */
  readonly #handedOut = new Set<number>();
  /** Everything up to this id has been handed out. */
  #cursor = 0;
  #pumpDue = false;

  constructor(address: string, store: EventStore, observer: MessageObserver | undefined) {
    super();
    this.#address = address;
    this.#store = store;
    this.#observer = observer;
  }

  protected produceFrom(producer: Receiver): void {
    producer.setWindow(MAX_WINDOW);
    producer.onDelivery = (delivery) => this.#keep(delivery);
  }

  protected pump(): void {
    while (this.#handedOut.size < MAX_HANDED_OUT && this.consumers.values().some(({ sendable }) => sendable)) {
      const event = this.#store.after(this.#address, this.#cursor);
      if (event === undefined) return;
      const { id, message } = event;
      this.#cursor = id;
      if (this.#handedOut.has(id)) continue;
      this.#handedOut.add(id);
      this.nextConsumer()?.send(message, { settled: (outcome) => this.#settled(id, outcome) });
    }
  }

  #keep(delivery: Delivery): void {
    const message = decodeMessage(delivery.bytes);
    if (message === undefined) {
      delivery.settle(rejected('amqp:decode-error', 'not an AMQP message'));
      return;
    }
    this.#store.add(this.#address, delivery.bytes, expiryOf(message), (result) => {
      delivery.settle(result);
      if (result.kind === 'accepted') this.#observer?.(delivery.bytes);
      this.#pumpSoon();
    });
  }

  #settled(id: number, outcome: Outcome): void {
    const { kind } = outcome.kind === 'unsettled' ? outcome.state : outcome;
    if (kind === 'lost') this.#offerAgain(id);
    else if (kind === 'released' || kind === 'modified') {
      setTimeout(() => this.#offerAgain(id), REDELIVERY_DELAY_MS).unref();
    } else {
      this.#store.remove(id, () => {
        this.#handedOut.delete(id);
        this.#pumpSoon();
      });
    }
  }

  #offerAgain(id: number): void {
    this.#handedOut.delete(id);
    this.#cursor = Math.min(this.#cursor, id - 1);
    this.#pumpSoon();
  }

  #pumpSoon(): void {
    if (this.#pumpDue) return;
    this.#pumpDue = true;
    queueMicrotask(() => {
      this.#pumpDue = false;
      this.pump();
    });
  }
}

function expiryOf({ ttlMs, absoluteExpiryTime }: ReceivedMessage): number | undefined {
  const expiry = ttlMs ? Date.now() + ttlMs : absoluteExpiryTime;
  return expiry ? Math.trunc(expiry) : undefined;
}
