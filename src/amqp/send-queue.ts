import { type Failure, failure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';
import type { AmqpClient } from './client.ts';
import { withEmptyBody } from './empty-body.ts';
import type { OutcomeWatcher, Sender } from './link.ts';
import { failureOf, type Outcome, type SendFailure } from './outcome.ts';

/** An encoded message on its way. `finish` is called exactly once, and ends the loan of `source`. */
export interface PendingMessage {
  readonly source: Uint8Array;
  readonly start: number;
  readonly end: number;
  /** If false, the message is finished as soon as it is sent. */
  readonly awaitsOutcome: boolean;
  finish(result: SendFailure | undefined): void;
}

class SentMessage implements OutcomeWatcher {
  deliveryId = 0;
  pending: PendingMessage | undefined;
  readonly sentAt: number;
  readonly #address: string;

  constructor(pending: PendingMessage, address: string, sentAt: number) {
    this.pending = pending;
    this.#address = address;
    this.sentAt = sentAt;
  }

  settled(outcome: Outcome): void {
    this.finish(failureOf(outcome, this.#address));
  }

  finish(result: SendFailure | undefined): void {
    const { pending } = this;
    this.pending = undefined;
    pending?.finish(result);
  }
}

/** The messages for one address, in order. It attaches on demand and waits for credit. Its feeder bounds it. */
export class SendQueue {
  readonly address: string;
  usedAt = monotonicNow();
  readonly #client: AmqpClient;
  readonly #creditTimeoutMs: number;
  readonly #waiting = new Queue<PendingMessage>();
  readonly #sent = new Queue<SentMessage>();
  #sender: Sender | undefined;
  /** When the head of the queue began to wait. A slow consumer that still moves is backpressure, not failure. */
  #blockedSince = 0;

  constructor(client: AmqpClient, address: string, creditTimeoutMs: number) {
    this.#client = client;
    this.address = address;
    this.#creditTimeoutMs = creditTimeoutMs;
  }

  get depth(): number {
    return this.#waiting.length + this.#sent.length;
  }

  /** While messages wait for credit: half of the time that the peer takes, in which it cannot run out of work. */
  slackMs(now: number): number {
    const oldest = this.#sent.peek();
    return this.#waiting.length > 0 && oldest !== undefined ? (now - oldest.sentAt) / 2 : 0;
  }

  status(): LinkStatus {
    const attached = this.#sender?.state === 'attached';
    const credit = this.#sender?.credit ?? 0;
    return { address: this.address, role: 'sender', attached, credit, queued: this.#waiting.length };
  }

  /** Resolves when the link is attached, with or without credit. */
  async attach(): Promise<Failure | undefined> {
    this.usedAt = monotonicNow();
    return this.#open()?.attached ?? this.#client.unavailable();
  }

  offer(pending: PendingMessage, now: number): void {
    this.usedAt = now;
    if (this.#waiting.length === 0) {
      const sender = this.#open();
      if (sender?.sendable) {
        this.#send(sender, pending, now);
        return;
      }
      this.#blockedSince = now;
    }
    this.#waiting.push(pending);
  }

  readonly pump = (): void => {
    if (this.#waiting.length === 0) return;
    const sender = this.#open();
    const now = monotonicNow();
    while (sender?.sendable && this.#waiting.length > 0) {
      this.#blockedSince = now;
      this.#send(sender, this.#waiting.shift() as PendingMessage, now);
    }
  };

  expire(now: number): void {
    const { sendTimeoutMs } = this.#client.settings;
    for (let head = this.#sent.peek(); head; head = this.#sent.peek()) {
      if (head.pending && now - head.sentAt < sendTimeoutMs) break;
      this.#sent.shift();
      if (head.pending === undefined) continue;
      this.#sender?.abandon(head.deliveryId);
      head.finish(failure('outcome-timeout', `no outcome from ${this.address} within ${sendTimeoutMs} ms`));
    }
    // An attach has a deadline of its own, and the wait for credit starts after it.
    if (this.#sender?.state === 'attaching') this.#blockedSince = now;
    if (this.#waiting.length > 0 && this.#creditTimeoutMs > 0 && now - this.#blockedSince >= this.#creditTimeoutMs) {
      const noCredit = failure('no-credit', `no credit on ${this.address} for ${this.#creditTimeoutMs} ms`);
      this.#failWaiting(this.#client.up ? noCredit : this.#client.unavailable());
    }
  }

  close(): void {
    this.#sender?.close();
    this.#sender = undefined;
    this.#failWaiting(failure('network-unavailable', `the link to ${this.address} was closed`));
  }

  #open(): Sender | undefined {
    if (this.#sender !== undefined && this.#sender.state !== 'closed') return this.#sender;
    const sender = this.#client.openSender(this.address);
    this.#sender = sender;
    if (sender === undefined) return undefined;
    sender.onFlow = this.pump;
    // What was never sent may wait for the next link, unless that would only end as this one did.
    sender.onLost = (cause, refused) => {
      const { up } = this.#client;
      // Not at once: the peer's handle is not free before this returns.
      if (up && sender.hasSent) queueMicrotask(this.pump);
      else if (up || refused) this.#failWaiting(cause);
    };
    return sender;
  }

  #send(sender: Sender, pending: PendingMessage, now: number): void {
    let { source, start, end } = pending;
    const completed = this.#client.product === 'rabbitmq4' ? withEmptyBody(source, start, end) : undefined;
    if (completed !== undefined) [source, start, end] = [completed, 0, completed.length];
    // The peer would answer by closing the link, with everybody's messages on it.
    if (!sender.fits(end - start)) {
      pending.finish(failure('message-rejected', `${this.address} takes at most ${sender.maxMessageSize} bytes`, 413));
      return;
    }
    if (!pending.awaitsOutcome) {
      sender.send(source, undefined, start, end);
      pending.finish(undefined);
      return;
    }
    const sent = new SentMessage(pending, this.address, now);
    sent.deliveryId = sender.send(source, sent, start, end);
    if (this.#client.settings.sendTimeoutMs === 0) return;
    while (this.#sent.length > 0 && this.#sent.peek()?.pending === undefined) this.#sent.shift();
    this.#sent.push(sent);
  }

  #failWaiting(cause: Failure): void {
    for (let count = this.#waiting.length; count > 0; count--) this.#waiting.shift()?.finish(cause);
  }
}
