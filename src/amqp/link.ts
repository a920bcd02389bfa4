import { type Failure, failure } from '../hono/failure.ts';
import { type Delivery, IncomingDelivery } from './incoming-delivery.ts';
import { type AmqpError, describeError, type Outcome, type Settlement, statusOfError } from './outcome.ts';
import type { Flow, Transfer } from './performatives.ts';

export interface OutcomeWatcher {
  /** For `count` deliveries, from the one with this id. */
  settled(outcome: Outcome, deliveryId: number, count: number): void;
}

/** Some or all messages of a `MessageRun`, each with its room. */
export interface RunPart {
  readonly source: Uint8Array;
  /** Where the first message's room begins. */
  readonly start: number;
  readonly end: number;
  readonly count: number;
}

export interface LinkFailure extends Failure {
  /** The peer's, if it closed the link with an error. */
  readonly condition?: string | undefined;
}

/** Holds a sender back although it has credit. It calls the sender's `useCredit` when it lets go. */
export interface SendGuard {
  allowsSending(): boolean;
}

/** What our attach asks of the peer. */
export interface LinkRequest {
  readonly address: string;
  /** The node at the address is to outlive a restart of the peer. */
  readonly durable?: boolean | undefined;
  readonly capability?: string | undefined;
  /** Makes the link one of a pair for requests and replies, which share this name and send settled. */
  readonly pairName?: string | undefined;
}

/** What a link needs of its session. */
export interface LinkOwner {
  readonly channel: number;
  /** The largest message that takes only one frame. */
  readonly maxFramePayload: number;
  /** How many frames may be sent now. If none, the sender is asked to `useCredit` when its turn has come. */
  roomFor(sender: Sender): number;
  transfer(sender: Sender, message: Uint8Array, watcher?: OutcomeWatcher): number;
  transferRun(sender: Sender, part: RunPart, watcher?: OutcomeWatcher): number;
  abandon(deliveryId: number): boolean;
  settle(deliveryId: number, settlement: Settlement): void;
  announceFlow(link: Link): void;
  detach(link: Link, error: AmqpError | undefined, closed: boolean): void;
}

/** For a link that the peer has not heard of. */
const NO_SESSION: LinkOwner = {
  channel: 0,
  maxFramePayload: 0,
  roomFor: () => 0,
  transfer: () => 0,
  transferRun: () => 0,
  abandon: () => false,
  settle() {},
  announceFlow() {},
  detach() {},
};

/** Sequence numbers wrap at 32 bits, which a busy link reaches within a day. */
export function serialDistance(from: number, to: number): number {
  return (to - from) | 0;
}

export abstract class Link {
  abstract readonly role: 'sender' | 'receiver';
  readonly address: string;
  handle = 0;
  /** Whose share of the peer's links it counts against. */
  tenantId: string | undefined = undefined;
  /** In bytes: the peer's limit on a sender, and ours on a receiver. */
  maxMessageSize: number | undefined = undefined;
  state: 'attaching' | 'attached' | 'closed' = 'attaching';
  wasAttached = false;
  closedBy: LinkFailure | undefined = undefined;
  credit = 0;
  deliveryCount = 0;
  /**
   * The link has ended, and not by our `close`. `refused`: opening it again at once would end the same way. That
   * includes a connection lost during the attach, which is how some brokers answer an address they dislike.
   */
  onLost: ((cause: LinkFailure, refused: boolean) => void) | undefined;
  protected owner = NO_SESSION;
  /** Made on demand and dropped once resolved, because a fleet has a link for every device. */
  #attaching: PromiseWithResolvers<LinkFailure | undefined> | undefined = undefined;

  constructor(address: string) {
    this.address = address;
  }

  /** Resolves, never rejects, when the peer has attached or refused. */
  get attached(): Promise<LinkFailure | undefined> {
    if (this.state !== 'attaching') return Promise.resolve(this.closedBy);
    this.#attaching ??= Promise.withResolvers();
    return this.#attaching.promise;
  }

  /** Without arguments, the link is in no session again. */
  bind(owner = NO_SESSION, handle = 0): void {
    this.owner = owner;
    this.handle = handle;
  }

  close(error?: AmqpError): void {
    this.#end(failure('link-refused', `the link to ${this.address} was closed`), error, true);
  }

  fits(size: number): boolean {
    return this.maxMessageSize === undefined || size <= this.maxMessageSize;
  }

  markAttached(): void {
    if (this.state !== 'attaching') return;
    this.state = 'attached';
    this.wasAttached = true;
    this.#attaching?.resolve(undefined);
    this.#attaching = undefined;
  }

  /** `closed` is false if the peer keeps its end of the link, and is answered in kind. */
  detachedByPeer(error: AmqpError | undefined, closed: boolean): void {
    if (this.state === 'closed') return;
    const detail = `the peer closed the link to ${this.address}${error ? ` (${describeError(error)})` : ''}`;
    const cause = failure('link-refused', detail, error ? statusOfError(error) : 503);
    this.lose({ ...cause, condition: error?.condition }, undefined, closed);
  }

  lose(cause: LinkFailure, error?: AmqpError, closed = true): void {
    const refused = this.state === 'attaching' || cause.reason === 'link-refused';
    if (this.#end(cause, error, closed)) this.onLost?.(cause, refused);
  }

  #end(cause: Failure, error: AmqpError | undefined, closed: boolean): boolean {
    if (this.state === 'closed') return false;
    this.state = 'closed';
    this.credit = 0;
    this.closedBy = cause;
    this.#attaching?.resolve(cause);
    this.owner.detach(this, error, closed);
    return true;
  }
}

export class Sender extends Link {
  readonly role = 'sender';
  channel = 0;
  /** The peer asked for at-most-once delivery. */
  presettled = false;
  /** The peer gives its outcomes unsettled, and waits for us to settle first. */
  peerSettlesSecond = false;
  draining = false;
  hasSent = false;
  /** Deliveries whose outcome is awaited. */
  unsettled = 0;
  guard: SendGuard | undefined = undefined;
  /** Credit has changed, or the connection has room again. */
  onFlow: (() => void) | undefined;

  override bind(owner?: LinkOwner, handle?: number): void {
    super.bind(owner, handle);
    this.channel = this.owner.channel;
  }

  /** How many messages may be sent now. It counts what was sent in this turn, the session's window and the socket. */
  get room(): number {
    return this.guard?.allowsSending() === false ? 0 : this.#roomOnWire;
  }

  get sendable(): boolean {
    return this.room > 0;
  }

  fitsOneFrame(size: number): boolean {
    return size <= this.owner.maxFramePayload && this.fits(size);
  }

  /** Sends an encoded message, only while `sendable`. The watcher hears exactly one outcome, unless abandoned. */
  send(message: Uint8Array, watcher?: OutcomeWatcher): number {
    this.#spend(1);
    return this.owner.transfer(this, message, watcher);
  }

  /** The same for several messages, each of which `fitsOneFrame`. Returns the first one's id. */
  sendRun(part: RunPart, watcher?: OutcomeWatcher): number {
    this.#spend(part.count);
    return this.owner.transferRun(this, part, watcher);
  }

  /** Stops waiting for an outcome. False if it has come. */
  abandon(deliveryId: number): boolean {
    return this.state !== 'closed' && this.owner.abandon(deliveryId);
  }

  flowFromPeer(flow: Flow): void {
    if (this.state === 'closed' || flow.linkCredit === undefined) return;
    const unseenByPeer = serialDistance(flow.deliveryCount ?? 0, this.deliveryCount);
    this.credit = Math.max(0, flow.linkCredit - unseenByPeer);
    if (this.credit > 0) this.markAttached();
    this.draining = flow.drain;
    this.useCredit();
  }

  /** Credit is drained only after all that waits has been sent, which a full window or socket may put off. */
  useCredit(): void {
    this.onFlow?.();
    if (!this.draining || this.state === 'closed' || (this.credit > 0 && !this.sendable)) return;
    this.deliveryCount = (this.deliveryCount + this.credit) >>> 0;
    this.credit = 0;
    this.owner.announceFlow(this);
  }

  get #roomOnWire(): number {
    return this.credit > 0 ? Math.min(this.credit, this.owner.roomFor(this)) : 0;
  }

  #spend(count: number): void {
    if (count > this.#roomOnWire) throw new Error(`sent on ${this.address} without credit`);
    this.hasSent = true;
    this.credit -= count;
    this.deliveryCount = (this.deliveryCount + count) >>> 0;
  }
}

export class Receiver extends Link {
  readonly role = 'receiver';
  /** Messages tolerated beyond the credit. */
  overdraft = 0;
  onDelivery: ((delivery: Delivery) => void) | undefined;
  #window = 0;
  #unsettled = 0;
  #partial: IncomingDelivery | undefined;
  /** Credit that was taken back may still be used by transfers already on their way. */
  #grantedLimit = 0;

  /** Keeps credit plus unsettled deliveries at `window`, so that a slow handler slows its sender. */
  setWindow(window: number): void {
    this.#window = window;
    this.#setCredit(Math.max(0, window - this.#unsettled));
  }

  override markAttached(): void {
    super.markAttached();
    this.#grantedLimit = this.deliveryCount;
    this.setWindow(this.#window);
  }

  /** A sender may use up credit without a transfer. It would then never get more. */
  flowFromPeer({ deliveryCount = this.deliveryCount, linkCredit }: Flow): void {
    const skipped = serialDistance(this.deliveryCount, deliveryCount);
    if (skipped <= 0 || linkCredit !== 0) return;
    this.deliveryCount = deliveryCount;
    this.credit = 0;
    this.setWindow(this.#window);
  }

  transferFromPeer(transfer: Transfer, payload: Buffer | undefined): void {
    if (this.state === 'closed' || (this.#partial === undefined && !this.#beginDelivery())) return;
    const delivery = this.#partial ?? new IncomingDelivery(this, transfer.deliveryId);
    delivery.add(payload, transfer.settled);
    this.#partial = transfer.more && !transfer.aborted ? delivery : undefined;
    if (transfer.aborted) this.#finishDelivery();
    else if (!this.fits(delivery.size)) {
      this.#refuse('amqp:link:message-size-exceeded', `a message is larger than ${this.maxMessageSize} bytes`);
    } else if (!transfer.more) this.onDelivery?.(delivery.complete());
  }

  /** For its deliveries. Without an id, the peer has settled already. */
  settle(deliveryId: number | undefined, settlement: Settlement): void {
    if (this.state === 'closed') return;
    if (deliveryId !== undefined) this.owner.settle(deliveryId, settlement);
    this.#finishDelivery();
  }

  #beginDelivery(): boolean {
    if (serialDistance(this.deliveryCount, this.#grantedLimit) <= -this.overdraft) {
      this.#refuse('amqp:link:transfer-limit-exceeded', 'a message was sent without credit');
      return false;
    }
    this.credit = Math.max(0, this.credit - 1);
    this.deliveryCount = (this.deliveryCount + 1) >>> 0;
    this.#unsettled++;
    return true;
  }

  #finishDelivery(): void {
    this.#unsettled--;
    const wanted = this.#window - this.#unsettled;
    if (wanted > this.credit && this.credit * 4 <= this.#window * 3) this.#setCredit(wanted);
  }

  #setCredit(credit: number): void {
    if (this.state !== 'attached' || credit === this.credit) return;
    this.credit = credit;
    const limit = (this.deliveryCount + credit) >>> 0;
    if (serialDistance(this.#grantedLimit, limit) > 0) this.#grantedLimit = limit;
    this.owner.announceFlow(this);
  }

  #refuse(condition: string, description: string): void {
    this.#partial = undefined;
    this.lose(failure('link-refused', `${this.address}: ${description}`), { condition, description });
  }
}

export type LinkClass<Kind> = new (address: string) => Kind;
