import type { Failure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import type { AmqpClient } from './client.ts';
import type { Delivery } from './incoming-delivery.ts';
import type { Receiver } from './link.ts';

/** For a link that was lost with its session, and through no fault of its own. */
const NEXT_SESSION_DELAY_MS = 100;
const FIRST_REOPEN_DELAY_MS = 1000;
const MAX_REOPEN_DELAY_MS = 16_000;

export interface LinkEvents {
  onAttached(): void;
  onRefused(cause: Failure): void;
}

/** A receiver that is opened again whenever the link or its connection is lost, until it is closed. */
export class ReopeningReceiver {
  readonly address: string;
  readonly #client: AmqpClient;
  readonly #onDelivery: (delivery: Delivery) => void;
  readonly #events: LinkEvents | undefined;
  #receiver: Receiver | undefined;
  #timer: NodeJS.Timeout | undefined;
  #window: number | undefined;
  #delayMs = FIRST_REOPEN_DELAY_MS;
  /** Set while it waits for a connection. */
  #whenUp: (() => void) | undefined;
  #closed = false;

  constructor(client: AmqpClient, address: string, onDelivery: (delivery: Delivery) => void, events?: LinkEvents) {
    this.#client = client;
    this.#events = events;
    this.address = address;
    this.#onDelivery = onDelivery;
    this.#open();
  }

  /** Resolves when the link is attached. It tries at once if the link is down. */
  attached(): Promise<Failure | undefined> {
    this.#open();
    return this.#receiver?.attached ?? Promise.resolve(this.#client.unavailable());
  }

  /** How many deliveries may be unsettled at once, now and after each reopening. */
  setWindow(window: number): void {
    this.#window = window;
    this.#receiver?.setWindow(window);
  }

  status(): LinkStatus {
    return {
      address: this.address,
      role: 'receiver',
      attached: this.#receiver?.state === 'attached',
      credit: this.#receiver?.credit ?? 0,
      queued: 0,
    };
  }

  /** Deliveries that are not settled by now go back to the network. */
  close(): void {
    this.#closed = true;
    this.#stopWaiting();
    this.#receiver?.close();
  }

  #open(): void {
    if (this.#closed || (this.#receiver !== undefined && this.#receiver.state !== 'closed')) return;
    this.#stopWaiting();
    this.#receiver = this.#client.openReceiver(this.address, this.#onDelivery);
    if (this.#receiver === undefined) {
      this.#awaitConnection();
      return;
    }
    if (this.#window !== undefined) this.#receiver.setWindow(this.#window);
    this.#receiver.onLost = (cause, refused) => this.#lost(cause, refused);
    if (this.#events) void this.#receiver.attached.then((refusal) => refusal ?? this.#events?.onAttached());
  }

  #lost(cause: Failure, refused: boolean): void {
    if (this.#receiver?.wasAttached) this.#delayMs = FIRST_REOPEN_DELAY_MS;
    if (!refused) {
      if (this.#client.up) this.#timer = setTimeout(() => this.#open(), NEXT_SESSION_DELAY_MS);
      else this.#awaitConnection();
      return;
    }
    this.#events?.onRefused(cause);
    // The delay grows, since each attempt may cost everybody the connection.
    this.#timer = setTimeout(() => this.#open(), this.#delayMs);
    this.#delayMs = Math.min(MAX_REOPEN_DELAY_MS, 2 * this.#delayMs);
  }

  #awaitConnection(): void {
    this.#whenUp = () => this.#open();
    this.#client.whenUp.add(this.#whenUp);
  }

  #stopWaiting(): void {
    clearTimeout(this.#timer);
    if (this.#whenUp !== undefined) this.#client.whenUp.delete(this.#whenUp);
    this.#timer = this.#whenUp = undefined;
  }
}
