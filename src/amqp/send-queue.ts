import { type Failure, failure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';
import type { AmqpClient } from './client.ts';
import { type OutcomeWatcher, type Sender, serialDistance } from './link.ts';
import { withBody } from './message.ts';
import { endOfMessage, MESSAGE_ROOM, type MessageRun } from './message-run.ts';
import { failureOf, type Outcome, type SendFailure } from './outcome.ts';

/** Messages of one run that were sent together, and so have delivery ids in a row. */
class SentMessages implements OutcomeWatcher {
  firstId = 0;
  readonly sentAt: number;
  /** Dropped with the last outcome, since it holds a whole batch. */
  #run: MessageRun | undefined;
  #unsettled: number;
  readonly #index: number;
  readonly #count: number;
  readonly #sender: Sender;

  constructor(run: MessageRun, index: number, count: number, sender: Sender, sentAt: number) {
    this.#run = run;
    this.#index = index;
    this.#count = this.#unsettled = count;
    this.#sender = sender;
    this.sentAt = sentAt;
  }

  get isSettled(): boolean {
    return this.#unsettled === 0;
  }

  settled(outcome: Outcome, deliveryId: number, count: number): void {
    this.#finish(serialDistance(this.firstId, deliveryId), count, failureOf(outcome, this.#sender.address));
  }

  /** Fails those that have had no outcome. */
  abandon(cause: Failure): void {
    for (let offset = 0; offset < this.#count && !this.isSettled; offset++) {
      if (this.#sender.abandon((this.firstId + offset) | 0)) this.#finish(offset, 1, cause);
    }
  }

  #finish(offset: number, count: number, result: SendFailure | undefined): void {
    const run = this.#run as MessageRun;
    this.#unsettled -= count;
    if (this.isSettled) this.#run = undefined;
    run.finish(this.#index + offset, count, result);
  }
}

/** The messages for one address, in order. It attaches on demand and waits for credit. Its feeder bounds it. */
export class SendQueue {
  readonly address: string;
  usedAt = monotonicNow();
  readonly #client: AmqpClient;
  readonly #creditTimeoutMs: number;
  readonly #waiting = new Queue<MessageRun>();
  readonly #sent = new Queue<SentMessages>();
  #waitingMessages = 0;
  /** How much of the first run has left the queue, in messages and in bytes. */
  #doneMessages = 0;
  #doneBytes = 0;
  #sender: Sender | undefined;
  /** When the head of the queue began to wait. A slow consumer that still moves is backpressure, not failure. */
  #blockedSince = 0;

  constructor(client: AmqpClient, address: string, creditTimeoutMs: number) {
    this.#client = client;
    this.address = address;
    this.#creditTimeoutMs = creditTimeoutMs;
  }

  get depth(): number {
    return this.#waitingMessages + (this.#sent.length > 0 ? (this.#sender?.unsettled ?? 0) : 0);
  }

  /** While messages wait for credit: half of the time that the peer takes, in which it cannot run out of work. */
  slackMs(now: number): number {
    const oldest = this.#sent.peek();
    return this.#waiting.length > 0 && oldest !== undefined ? (now - oldest.sentAt) / 2 : 0;
  }

  /** The same for new messages, which have all that waits ahead of them as well. */
  feederSlackMs(now: number): number {
    return this.slackMs(now) * Math.max(1, this.#waitingMessages / (this.#sender?.unsettled || 1));
  }

  status(): LinkStatus {
    const attached = this.#sender?.state === 'attached';
    const credit = this.#sender?.credit ?? 0;
    return { address: this.address, role: 'sender', attached, credit, queued: this.#waitingMessages };
  }

  /** Begins to attach the link, unless it is there. */
  prepare(): Sender | undefined {
    this.usedAt = monotonicNow();
    return this.#open();
  }

  /** Resolves when the link is attached, with or without credit. */
  async attach(): Promise<Failure | undefined> {
    return this.prepare()?.attached ?? this.#client.unavailable();
  }

  offer(run: MessageRun, now: number): void {
    this.usedAt = now;
    this.#waiting.push(run);
    this.#waitingMessages += run.count;
    if (this.#waiting.length > 1) return;
    this.#blockedSince = now;
    this.#sendWaiting(now);
  }

  readonly pump = (): void => {
    if (this.#waiting.length > 0) this.#sendWaiting(monotonicNow());
  };

  expire(now: number): void {
    const { sendTimeoutMs } = this.#client.settings;
    for (let head = this.#oldestSent(); head && now - head.sentAt >= sendTimeoutMs; head = this.#oldestSent()) {
      this.#sent.shift();
      head.abandon(failure('outcome-timeout', `no outcome from ${this.address} within ${sendTimeoutMs} ms`));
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

  #sendWaiting(now: number): void {
    const sender = this.#open();
    for (let run = this.#waiting.peek(); run && sender?.sendable; run = this.#waiting.peek()) {
      this.#blockedSince = now;
      if (this.#client.product !== 'rabbitmq4' && sender.fitsOneFrame(run.largest))
        this.#sendTogether(sender, run, now);
      else this.#sendOne(sender, run, now);
    }
  }

  #sendTogether(sender: Sender, run: MessageRun, now: number): void {
    const { source } = run;
    const index = this.#doneMessages;
    const count = Math.min(run.count - index, sender.room);
    const start = run.start + this.#doneBytes;
    const end = this.#advance(run, count);
    const sent = this.#watch(run, index, count, sender, now);
    const firstId = sender.sendRun({ source, start, end, count }, sent);
    if (sent === undefined) run.finish(index, count, undefined);
    else sent.firstId = firstId;
  }

  #sendOne(sender: Sender, run: MessageRun, now: number): void {
    const index = this.#doneMessages;
    const start = run.start + this.#doneBytes + MESSAGE_ROOM;
    const given = run.source.subarray(start, this.#advance(run, 1));
    const message = this.#client.product === 'rabbitmq4' ? withBody(given) : given;
    // The peer would answer by closing the link, with everybody's messages on it.
    if (!sender.fits(message.length)) {
      const tooLarge = `${this.address} takes at most ${sender.maxMessageSize} bytes`;
      run.finish(index, 1, failure('message-rejected', tooLarge, 413));
      return;
    }
    const sent = this.#watch(run, index, 1, sender, now);
    const id = sender.send(message, sent);
    if (sent === undefined) run.finish(index, 1, undefined);
    else sent.firstId = id;
  }

  /** Takes messages from the first run, and returns where they end. */
  #advance(run: MessageRun, count: number): number {
    let end = run.end;
    this.#waitingMessages -= count;
    this.#doneMessages += count;
    if (this.#doneMessages === run.count) {
      this.#waiting.shift();
      this.#doneMessages = this.#doneBytes = 0;
      return end;
    }
    end = run.start + this.#doneBytes;
    for (let taken = 0; taken < count; taken++) end = endOfMessage(run.source, end);
    this.#doneBytes = end - run.start;
    return end;
  }

  #watch(run: MessageRun, index: number, count: number, sender: Sender, now: number): SentMessages | undefined {
    if (!run.awaitsOutcome) return undefined;
    const sent = new SentMessages(run, index, count, sender, now);
    this.#oldestSent();
    if (this.#client.settings.sendTimeoutMs > 0) this.#sent.push(sent);
    return sent;
  }

  /** Of those that still wait for an outcome. */
  #oldestSent(): SentMessages | undefined {
    while (this.#sent.peek()?.isSettled) this.#sent.shift();
    return this.#sent.peek();
  }

  #failWaiting(cause: Failure): void {
    for (let run = this.#waiting.peek(); run; run = this.#waiting.peek()) {
      const index = this.#doneMessages;
      this.#advance(run, run.count - index);
      run.finish(index, run.count - index, cause);
    }
  }
}
