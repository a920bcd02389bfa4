import { randomBytes } from 'node:crypto';
import type { Failure } from '../hono/failure.ts';
import { TransientMap } from '../util/transient-map.ts';
import { IncomingSettlements, OutgoingDeliveries } from './deliveries.ts';
import type { FrameOutput } from './frame-output.ts';
import {
  type Link,
  type LinkClass,
  type LinkOwner,
  type LinkRequest,
  type OutcomeWatcher,
  Receiver,
  type RunPart,
  Sender,
} from './link.ts';
import { type AmqpError, fitError, type Settlement } from './outcome.ts';
import {
  type Attach,
  addressOf,
  type Detach,
  type End,
  type Flow,
  type Performative,
  type Transfer,
  UNLIMITED_WINDOW,
} from './performatives.ts';

const MAX_LINKS = 262_144;
const SETTLE_MODE = { unsettled: 0, settled: 1 } as const;

/** Decides on a link that the peer opens: set its callbacks and return nothing, or return the error that refuses it. */
export type LinkAcceptor = (link: Sender | Receiver) => AmqpError | undefined;

export interface SessionOptions {
  readonly maxFrameSize: number;
  readonly maxMessageSize: number;
  readonly acceptLink: LinkAcceptor;
  /** The peer has said how many frames it takes. */
  onWindow?(window: number): void;
}

/** The peer has broken a rule of one session. The others can go on. */
export class SessionError extends Error {
  readonly condition: string;

  constructor(condition: string, message: string) {
    super(message);
    this.condition = condition;
  }
}

export interface UnansweredAttach {
  readonly link: Sender | Receiver;
  readonly request: LinkRequest;
}

/** A sender and a receiver may have the same name. */
function attachKey(role: Link['role'], name: string): string {
  return `${role} ${name}`;
}

/** One AMQP session: its links and their flow. */
export class AmqpSession implements LinkOwner {
  readonly channel: number;
  /** The highest handle that the peer takes. Until its begin arrives, this is the owner's guess. */
  handleMax = Number.POSITIVE_INFINITY;
  hasHadLink = false;
  /** The peer no longer counts the link against its limit. */
  onHandleFree: ((link: Link) => void) | undefined;
  readonly #output: FrameOutput;
  readonly #options: SessionOptions;
  readonly #outgoing: OutgoingDeliveries;
  readonly #incoming: IncomingSettlements;
  readonly #links = new Set<Sender | Receiver>();
  readonly #awaitingAttach = new TransientMap<string, UnansweredAttach>();
  readonly #byPeerHandle = new Map<number, Sender | Receiver>();
  readonly #freeHandles: number[] = [];
  readonly #flowsDue = new Set<Link>();
  /** Senders that found the window or the socket full, in the order of their turns. */
  readonly #blocked = new Set<Sender>();
  readonly #namePrefix = `${randomBytes(9).toString('hex')}-`;
  #linksOpened = 0;
  #nextHandle = 0;
  #nextIncomingId: number | undefined;
  #ended = false;

  constructor(output: FrameOutput, channel: number, peerChannel: number | undefined, options: SessionOptions) {
    this.channel = channel;
    this.#output = output;
    this.#options = options;
    this.#outgoing = new OutgoingDeliveries(output, channel, options.maxFrameSize);
    this.#incoming = new IncomingSettlements(output, channel);
    output.write(channel, {
      kind: 'begin',
      remoteChannel: peerChannel,
      nextOutgoingId: 0,
      incomingWindow: UNLIMITED_WINDOW,
    });
  }

  get isEmpty(): boolean {
    return this.#freeHandles.length === this.#nextHandle;
  }

  get hasTransferred(): boolean {
    return this.#outgoing.nextTransferId !== 0;
  }

  get hasEnded(): boolean {
    return this.#ended;
  }

  get hasFreeHandle(): boolean {
    return this.#freeHandles.length > 0 || this.#nextHandle <= this.handleMax;
  }

  get maxFramePayload(): number {
    return this.#outgoing.maxFramePayload;
  }

  roomFor(sender: Sender): number {
    if (this.#hasRoom) return this.#outgoing.window;
    this.#blocked.add(sender);
    return 0;
  }

  open<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string): Kind {
    const link = new kind(address);
    this.attach(link, { address });
    return link;
  }

  attach(link: Sender | Receiver, request: LinkRequest): void {
    const isPaired = request.pairName !== undefined;
    const name = request.pairName ?? this.#namePrefix + this.#linksOpened++;
    const ours = { address: isPaired ? request.address : undefined };
    const source = link.role === 'sender' ? ours : request;
    const target = link.role === 'sender' ? request : ours;
    const senderSettleMode = SETTLE_MODE[isPaired ? 'settled' : 'unsettled'];
    this.#add(link);
    this.#awaitingAttach.set(attachKey(link.role, name), { link, request });
    this.#writeAttach(link, { name, source, target, senderSettleMode, isPaired });
  }

  /** Gives up the links whose attach has had no answer, oldest first, so that `end` spares them. */
  takeUnanswered(): UnansweredAttach[] {
    const unanswered = [...this.#awaitingAttach.values()];
    this.#awaitingAttach.clear();
    for (const { link } of unanswered) {
      this.#links.delete(link);
      this.onHandleFree?.(link);
      link.bind();
    }
    return unanswered;
  }

  transfer(sender: Sender, message: Uint8Array, watcher?: OutcomeWatcher): number {
    return this.#outgoing.send(sender, message, watcher);
  }

  transferRun(sender: Sender, part: RunPart, watcher?: OutcomeWatcher): number {
    return this.#outgoing.sendRun(sender, part, watcher);
  }

  abandon(deliveryId: number): boolean {
    return this.#outgoing.abandon(deliveryId);
  }

  settle(deliveryId: number, settlement: Settlement): void {
    if (this.#ended) return;
    const error = settlement.kind === 'rejected' && settlement.error && this.#fitted(settlement.error);
    this.#incoming.settle(deliveryId, error ? { kind: 'rejected', error } : settlement);
  }

  announceFlow(link: Link): void {
    if (this.#ended) return;
    this.#flowsDue.add(link);
    this.#output.schedule();
  }

  detach(link: Sender | Receiver, error: AmqpError | undefined, closed: boolean): void {
    this.#links.delete(link);
    this.#flowsDue.delete(link);
    if (!this.#ended) {
      this.#incoming.flush();
      this.#output.write(this.channel, {
        kind: 'detach',
        handle: link.handle,
        closed,
        error: error && this.#fitted(error),
      });
    }
    if (link.role === 'receiver') return;
    this.#blocked.delete(link);
    this.#outgoing.senderClosed(link);
  }

  /** Writes what was held back to be sent once per turn. */
  flush(): void {
    this.#incoming.flush();
    if (this.#flowsDue.size === 0) return;
    for (const link of this.#flowsDue) this.#writeFlow(link);
    this.#flowsDue.clear();
  }

  /** Gives the blocked senders their turns. One that fills the room again goes to the back. */
  resume(): void {
    for (const sender of this.#blocked) {
      if (!this.#hasRoom) return;
      this.#blocked.delete(sender);
      sender.useCredit();
    }
  }

  /** Nothing is written from here on. */
  stop(): void {
    this.#incoming.flush();
    this.#ended = true;
    this.#flowsDue.clear();
  }

  end(cause: Failure): void {
    this.stop();
    for (const link of this.#byPeerHandle.values()) this.onHandleFree?.(link);
    this.#byPeerHandle.clear();
    for (const link of this.#links) link.lose(cause);
  }

  receive(frame: Exclude<Performative, End>, payload: Buffer | undefined): void {
    if (frame.kind === 'transfer') this.#onTransfer(frame, payload);
    else if (frame.kind === 'flow') this.#onFlow(frame);
    else if (frame.kind === 'attach') this.#onAttach(frame);
    else if (frame.kind === 'detach') this.#onDetach(frame);
    else if (frame.kind === 'begin') {
      this.handleMax = frame.handleMax ?? Number.POSITIVE_INFINITY;
      this.#nextIncomingId = frame.nextOutgoingId;
      this.#setWindow(0, frame.incomingWindow);
    } else if (frame.role) this.#outgoing.dispositionFromPeer(frame);
  }

  #onAttach(attach: Attach): void {
    if (this.#byPeerHandle.has(attach.handle)) {
      throw new SessionError('amqp:session:handle-in-use', `the handle ${attach.handle} is in use`);
    }
    const key = attachKey(attach.role ? 'sender' : 'receiver', attach.name);
    const ours = this.#awaitingAttach.get(key)?.link;
    if (ours === undefined && this.#byPeerHandle.size >= MAX_LINKS) throw new Error(`more than ${MAX_LINKS} links`);
    this.#awaitingAttach.delete(key);
    const link =
      ours ?? this.#add(attach.role ? new Sender(addressOf(attach.source)) : new Receiver(addressOf(attach.target)));
    this.#byPeerHandle.set(attach.handle, link);
    this.hasHadLink = true;
    if (link.role === 'receiver') link.deliveryCount = attach.initialDeliveryCount ?? 0;
    else {
      link.maxMessageSize = attach.maxMessageSize;
      link.peerSettlesSecond = attach.settlesSecond === true;
    }
    if (ours === undefined) this.#answerAttach(link, attach);
    // Without its terminus the attach is a refusal, and the detach that follows says why.
    else if (link.role === 'sender' ? attach.target : attach.source) link.markAttached();
  }

  #setWindow(nextIncomingId: number, window: number): void {
    this.#outgoing.setWindow(nextIncomingId, window);
    this.#options.onWindow?.(window);
  }

  #onFlow(flow: Flow): void {
    this.#setWindow(flow.nextIncomingId ?? 0, flow.incomingWindow);
    const link = flow.handle === undefined ? undefined : this.#linkOf(flow.handle);
    // Those who have waited for the window come first, unless this frame takes their credit back.
    if (link?.role === 'sender' && flow.linkCredit !== undefined && flow.linkCredit < link.credit)
      this.#blocked.delete(link);
    this.resume();
    link?.flowFromPeer(flow);
    if (flow.echo) this.#writeFlow(link?.state === 'closed' ? undefined : link);
  }

  #onTransfer(transfer: Transfer, payload: Buffer | undefined): void {
    this.#nextIncomingId = ((this.#nextIncomingId ?? 0) + 1) >>> 0;
    const link = this.#linkOf(transfer.handle);
    if (link.role === 'sender') throw new SessionError('amqp:not-allowed', 'a transfer on a sending link');
    link.transferFromPeer(transfer, payload);
  }

  #onDetach({ handle, error, closed }: Detach): void {
    const link = this.#linkOf(handle);
    this.#byPeerHandle.delete(handle);
    link.detachedByPeer(error, closed);
    this.#freeHandles.push(link.handle);
    this.onHandleFree?.(link);
  }

  get #hasRoom(): boolean {
    return !this.#ended && this.#outgoing.window > 0 && this.#output.hasRoom;
  }

  #fitted(error: AmqpError): AmqpError {
    return fitError(error, this.#options.maxFrameSize);
  }

  #add(link: Sender | Receiver): Sender | Receiver {
    link.bind(this, this.#freeHandles.pop() ?? this.#nextHandle++);
    if (link.role === 'receiver') link.maxMessageSize = this.#options.maxMessageSize;
    this.#links.add(link);
    return link;
  }

  #answerAttach(link: Sender | Receiver, { name, source, target, senderSettleMode }: Attach): void {
    if (link.role === 'sender') link.presettled = senderSettleMode === SETTLE_MODE.settled;
    const refusal = this.#options.acceptLink(link);
    if (refusal === undefined) {
      this.#writeAttach(link, { name, source, target, senderSettleMode });
      link.markAttached();
      return;
    }
    const termini = link.role === 'sender' ? { source: undefined, target } : { source, target: undefined };
    this.#writeAttach(link, { name, ...termini, senderSettleMode: SETTLE_MODE.unsettled });
    link.close(refusal);
  }

  #writeAttach(link: Link, fields: Pick<Attach, 'name' | 'source' | 'target' | 'senderSettleMode' | 'isPaired'>): void {
    const isReceiver = link.role === 'receiver';
    this.#output.write(this.channel, {
      kind: 'attach',
      ...fields,
      handle: link.handle,
      role: isReceiver,
      initialDeliveryCount: isReceiver ? undefined : 0,
      maxMessageSize: isReceiver ? link.maxMessageSize : undefined,
    });
  }

  #writeFlow(link: Link | undefined): void {
    this.#output.write(this.channel, {
      kind: 'flow',
      nextIncomingId: this.#nextIncomingId,
      incomingWindow: UNLIMITED_WINDOW,
      nextOutgoingId: this.#outgoing.nextTransferId,
      handle: link?.handle,
      deliveryCount: link?.deliveryCount,
      linkCredit: link?.credit,
      drain: link instanceof Sender && link.draining,
      echo: false,
    });
  }

  #linkOf(peerHandle: number): Sender | Receiver {
    const link = this.#byPeerHandle.get(peerHandle);
    if (link === undefined)
      throw new SessionError('amqp:session:unattached-handle', `no link has the handle ${peerHandle}`);
    return link;
  }
}
