import { type Failure, failure } from '../hono/failure.ts';
import type { LinkStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';
import { forBroker } from './broker-message.ts';
import type { AmqpClient } from './client.ts';
import type { LinkFailure, Sender } from './link.ts';
import { MESSAGE_ROOM, type MessageRun, RunSlice } from './message-run.ts';
import { SentMessages } from './sent-messages.ts';

/** A message may itself be what makes the peer end the link or the connection, so it is not sent for ever. */
const MAX_SENDS = 4;
/** The same for an address that has never been attached. */
const MAX_FIRST_ATTACHES = 2;
const ATTACH_PAUSE_MS = 200;
/** A queue that has stood still for this long may do so until its timeout. */
const STALLED_MS = 100;
/** A broker that is starting or stopping refuses links like this. They say nothing of the address. */
const PASSING_CONDITIONS: readonly (string | undefined)[] = ['amqp:internal-error', 'amqp:link:detach-forced'];

/** A timeout of 0 means none. */
export interface SendPolicy {
  /** How long a queue may stand still before it fails. */
  readonly creditTimeoutMs: number;
  /** Takes its place on an attached link, until the address has had credit once. */
  readonly firstCreditTimeoutMs?: number;
  /** By default the peer's send timeout. */
  readonly outcomeTimeoutMs?: number;
  /** Messages whose link ends before their outcome are sent again, so the peer may get them twice. */
  readonly resends?: boolean;
}

/** The messages for one address, in order. It attaches on demand and waits for credit. Its feeder bounds it. */
export class SendQueue {
  readonly address: string;
  usedAt = monotonicNow();
  readonly #client: AmqpClient;
  readonly #policy: SendPolicy;
  #waiting = new Queue<RunSlice>();
  readonly #sent = new Queue<SentMessages>();
  /** Filled while a link ends. */
  readonly #inDoubt: RunSlice[] = [];
  #waitingMessages = 0;
  #sender: Sender | undefined;
  /** When the head of the queue began to wait. A slow consumer that still moves is backpressure, not failure. */
  #blockedSince = 0;
  #hasHadCredit = false;
  #failedAttaches = 0;
  /** Set while the waiting messages pause between two attaches. */
  #lastLoss: { readonly cause: Failure; readonly retryAt: number } | undefined;

  constructor(client: AmqpClient, address: string, policy: SendPolicy) {
    this.#client = client;
    this.address = address;
    this.#policy = policy;
  }

  get depth(): number {
    return this.#waitingMessages + (this.#sender?.unsettled ?? 0);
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
    const isStalled = this.#waiting.length > 0 && now - this.#blockedSince >= STALLED_MS;
    this.#waiting.push(new RunSlice(isStalled ? (run.forLongWait?.() ?? run) : run));
    this.#waitingMessages += run.count;
    if (this.#waiting.length > 1) return;
    this.#blockedSince = now;
    this.#sendWaiting(now);
  }

  readonly pump = (): void => {
    if (this.#waiting.length > 0) this.#sendWaiting(monotonicNow());
  };

  expire(now: number): void {
    this.#expireSent(now);
    if (this.#waiting.length === 0) return;
    const state = this.#sender?.state;
    const { creditTimeoutMs, firstCreditTimeoutMs = creditTimeoutMs } = this.#policy;
    // A first attach has a deadline of its own, and the wait for credit starts after it.
    if (state === 'attaching' && !this.#hasHadCredit) this.#blockedSince = now;
    const timeoutMs = state === 'attached' && !this.#hasHadCredit ? firstCreditTimeoutMs : creditTimeoutMs;
    if (timeoutMs > 0 && now - this.#blockedSince >= timeoutMs) this.#failWaiting(this.#obstacle(timeoutMs));
    else if (this.#lastLoss !== undefined && now >= this.#lastLoss.retryAt) this.pump();
  }

  close(): void {
    this.#sender?.close();
    this.#sender = undefined;
    this.#takeBackInDoubt();
    this.#failWaiting(failure('network-unavailable', `the link to ${this.address} was closed`));
  }

  #expireSent(now: number): void {
    const { outcomeTimeoutMs: timeoutMs = this.#client.settings.sendTimeoutMs } = this.#policy;
    if (timeoutMs === 0) return;
    for (let head = this.#oldestSent(); head && now - head.sentAt >= timeoutMs; head = this.#oldestSent()) {
      this.#sent.shift();
      const detail = `no outcome from ${this.address} within ${timeoutMs} ms`;
      head.abandon(failure('outcome-timeout', this.#client.stalled(detail)));
    }
  }

  #obstacle(timeoutMs: number): Failure {
    if (!this.#client.up) return this.#client.unavailable();
    const detail = `no credit on ${this.address} for ${timeoutMs} ms`;
    return this.#lastLoss?.cause ?? failure('no-credit', this.#client.stalled(detail));
  }

  #open(): Sender | undefined {
    if (this.#sender !== undefined && this.#sender.state !== 'closed') return this.#sender;
    const sender = this.#client.openSender(this.address);
    this.#sender = sender;
    if (sender === undefined) return undefined;
    if (!this.#hasHadCredit) this.#blockedSince = monotonicNow();
    sender.onFlow = () => {
      if (sender.credit > 0) this.#hasHadCredit = true;
      this.#lastLoss = undefined;
      this.#failedAttaches = 0;
      this.pump();
    };
    sender.onLost = (cause, refused) => this.#lost(sender, cause, refused);
    return sender;
  }

  /** What waits goes on the next link, unless that would only end as this one did. */
  #lost(sender: Sender, cause: LinkFailure, refused: boolean): void {
    this.#takeBackInDoubt();
    const { up } = this.#client;
    // Not at once: the peer's handle is not free before this returns.
    if (up && sender.hasSent) queueMicrotask(this.pump);
    if (sender.hasSent || !(up || refused)) return;
    const isPassing = cause.reason === 'network-unavailable' || PASSING_CONDITIONS.includes(cause.condition);
    if (isPassing && (this.#hasHadCredit || ++this.#failedAttaches < MAX_FIRST_ATTACHES)) {
      this.#lastLoss = { cause, retryAt: monotonicNow() + ATTACH_PAUSE_MS };
    } else this.#failWaiting(cause);
  }

  /** They go first, and their time runs from when the oldest was sent. */
  #takeBackInDoubt(): void {
    const oldest = this.#sent.peek();
    while (this.#sent.length > 0) this.#sent.shift();
    if (this.#inDoubt.length === 0) return;
    const behind = this.#waiting;
    this.#waiting = new Queue();
    for (const slice of this.#inDoubt.splice(0)) {
      this.#waiting.push(slice);
      this.#waitingMessages += slice.count;
    }
    for (let slice = behind.shift(); slice; slice = behind.shift()) this.#waiting.push(slice);
    this.#blockedSince = (oldest as SentMessages).sentAt;
  }

  #sendWaiting(now: number): void {
    if (this.#lastLoss !== undefined && now < this.#lastLoss.retryAt) return;
    const sender = this.#open();
    const { isBroker } = this.#client;
    for (let head = this.#waiting.peek(); head && sender?.sendable; head = this.#waiting.peek()) {
      this.#blockedSince = now;
      if (!isBroker && sender.fitsOneFrame(head.run.largest)) {
        const slice = this.#take(head, Math.min(head.count, sender.room));
        const sent = this.#watch(slice, sender, now);
        this.#afterSend(slice, sent, sender.sendRun(slice, sent));
      } else this.#sendOne(this.#take(head, 1), sender, now);
    }
  }

  #sendOne(slice: RunSlice, sender: Sender, now: number): void {
    const { isBroker, product } = this.#client;
    const given = slice.source.subarray(slice.start + MESSAGE_ROOM, slice.end);
    const message = isBroker ? forBroker(given, product, slice.run.awaitsOutcome) : given;
    // The peer would answer by closing the link, with everybody's messages on it.
    if (!sender.fits(message.length)) {
      slice.finish(failure('message-rejected', `${this.address} takes at most ${sender.maxMessageSize} bytes`, 413));
      return;
    }
    const sent = this.#watch(slice, sender, now);
    this.#afterSend(slice, sent, sender.send(message, sent));
  }

  #take(head: RunSlice, count: number): RunSlice {
    this.#waitingMessages -= count;
    return count === head.count ? (this.#waiting.shift() as RunSlice) : head.takeFirst(count);
  }

  #watch(slice: RunSlice, sender: Sender, now: number): SentMessages | undefined {
    if (!slice.run.awaitsOutcome) return undefined;
    const mayResend = this.#policy.resends && slice.earlierSends + 1 < MAX_SENDS;
    const sent = new SentMessages(slice, sender, now, mayResend ? this.#inDoubt : undefined);
    this.#oldestSent();
    this.#sent.push(sent);
    return sent;
  }

  #afterSend(slice: RunSlice, sent: SentMessages | undefined, firstId: number): void {
    if (sent === undefined) slice.finish(undefined);
    else sent.firstId = firstId;
  }

  /** Of those that still wait for an outcome. */
  #oldestSent(): SentMessages | undefined {
    while (this.#sent.peek()?.isSettled) this.#sent.shift();
    return this.#sent.peek();
  }

  #failWaiting(cause: Failure): void {
    this.#lastLoss = undefined;
    this.#failedAttaches = 0;
    for (let head = this.#waiting.peek(); head; head = this.#waiting.peek()) this.#take(head, head.count).finish(cause);
  }
}
