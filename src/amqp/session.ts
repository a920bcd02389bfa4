import { randomUUID } from 'node:crypto';
import type { Failure } from '../hono/failure.ts';
import { IncomingSettlements, OutgoingDeliveries } from './deliveries.ts';
import type { FrameOutput } from './frame-output.ts';
import { type Link, type LinkClass, type LinkOwner, type OutcomeWatcher, Receiver, Sender } from './link.ts';
import type { AmqpError, Settlement } from './outcome.ts';
import {
  type Attach,
  addressOf,
  type Detach,
  type End,
  type Flow,
  type Performative,
  type Terminus,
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
}

/** One AMQP session: its links and their flow. */
export class AmqpSession implements LinkOwner {
  readonly channel: number;
  /** The highest handle that the peer takes. Until its begin arrives, this is the owner's guess. */
  handleMax = Number.POSITIVE_INFINITY;
  readonly #output: FrameOutput;
  readonly #options: SessionOptions;
  readonly #outgoing: OutgoingDeliveries;
  readonly #incoming: IncomingSettlements;
  readonly #links = new Set<Sender | Receiver>();
  readonly #awaitingAttach = new Map<string, Sender | Receiver>();
  readonly #byPeerHandle = new Map<number, Sender | Receiver>();
  readonly #freeHandles: number[] = [];
  readonly #flowsDue = new Set<Link>();
  readonly #namePrefix = randomUUID();
  #linksOpened = 0;
  #nextHandle = 0;
  #nextIncomingId: number | undefined;
  #starved = false;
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

  get links(): ReadonlySet<Sender | Receiver> {
    return this.#links;
  }

  get hasFreeHandle(): boolean {
    return this.#freeHandles.length > 0 || this.#nextHandle <= this.handleMax;
  }

  get canTransfer(): boolean {
    if (this.#outgoing.hasWindow && this.#output.hasRoom) return true;
    this.#starved = true;
    return false;
  }

  open<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string): Kind {
    const link = this.#createLink(kind, address);
    const name = `${this.#namePrefix}-${this.#linksOpened++}`;
    this.#awaitingAttach.set(name, link);
    if (link.role === 'sender') this.#writeAttach(link, name, null, address, SETTLE_MODE.unsettled);
    else this.#writeAttach(link, name, address, null, SETTLE_MODE.unsettled);
    return link;
  }

  transfer(sender: Sender, source: Uint8Array, start: number, end: number, watcher?: OutcomeWatcher): number {
    return this.#outgoing.send(sender, source, start, end, watcher);
  }

  abandon(deliveryId: number): void {
    this.#outgoing.abandon(deliveryId);
  }

  settle(deliveryId: number, settlement: Settlement): void {
    this.#incoming.settle(deliveryId, settlement);
  }

  announceFlow(link: Link): void {
    this.#flowsDue.add(link);
    this.#output.schedule();
  }

  detach(link: Sender | Receiver, error: AmqpError | undefined, closed: boolean): void {
    this.#links.delete(link);
    this.#flowsDue.delete(link);
    if (!this.#ended) {
      this.#incoming.flush();
      this.#output.write(this.channel, { kind: 'detach', handle: link.handle, closed, error });
    }
    if (link.role === 'sender') this.#outgoing.senderClosed(link);
  }

  /** Writes what was held back to be sent once per turn. */
  flush(): void {
    this.#incoming.flush();
    for (const link of this.#flowsDue) this.#writeFlow(link);
    this.#flowsDue.clear();
  }

  /** Wakes the senders if one of them found the window or the socket full. */
  resume(): void {
    if (!this.#starved) return;
    this.#starved = false;
    for (const link of this.#links) if (link.role === 'sender' && link.credit > 0) link.onFlow?.();
  }

  end(cause: Failure): void {
    this.#ended = true;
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
      this.#outgoing.setWindow(0, frame.incomingWindow);
    } else if (frame.role) this.#outgoing.dispositionFromPeer(frame);
  }

  #onAttach(attach: Attach): void {
    const ours = this.#awaitingAttach.get(attach.name);
    if (ours === undefined && this.#byPeerHandle.size >= MAX_LINKS) throw new Error(`more than ${MAX_LINKS} links`);
    this.#awaitingAttach.delete(attach.name);
    const kind: LinkClass<Sender | Receiver> = attach.role ? Sender : Receiver;
    const link = ours ?? this.#createLink(kind, addressOf(attach.role ? attach.source : attach.target));
    this.#byPeerHandle.set(attach.handle, link);
    if (link.role === 'receiver') link.deliveryCount = attach.initialDeliveryCount ?? 0;
    else link.maxMessageSize = attach.maxMessageSize;
    if (ours === undefined) this.#answerAttach(link, attach);
    // Without its terminus the attach is a refusal, and the detach that follows says why.
    else if (link.role === 'sender' ? attach.target : attach.source) link.markAttached();
  }

  #onFlow(flow: Flow): void {
    this.#outgoing.setWindow(flow.nextIncomingId ?? 0, flow.incomingWindow);
    const link = flow.handle === undefined ? undefined : this.#linkOf(flow.handle);
    if (link?.role === 'sender') link.flowFromPeer(flow);
    if (flow.echo && link?.state !== 'closed') this.#writeFlow(link);
    this.resume();
  }

  #onTransfer(transfer: Transfer, payload: Buffer | undefined): void {
    this.#nextIncomingId = ((this.#nextIncomingId ?? 0) + 1) >>> 0;
    const link = this.#linkOf(transfer.handle);
    if (link.role === 'sender') throw new Error('a transfer on a sending link');
    link.transferFromPeer(transfer, payload);
  }

  #onDetach({ handle, error, closed }: Detach): void {
    const link = this.#linkOf(handle);
    this.#byPeerHandle.delete(handle);
    link.detachedByPeer(error, closed);
    this.#freeHandles.push(link.handle);
  }

  #createLink<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string): Kind {
    const link = new kind(this, address, this.#freeHandles.pop() ?? this.#nextHandle++);
    if (link instanceof Receiver) link.maxMessageSize = this.#options.maxMessageSize;
    this.#links.add(link);
    return link;
  }

  #answerAttach(link: Sender | Receiver, { name, source, target, senderSettleMode }: Attach): void {
    if (link.role === 'sender') link.presettled = senderSettleMode === SETTLE_MODE.settled;
    const refusal = this.#options.acceptLink(link);
    if (refusal === undefined) {
      this.#writeAttach(link, name, source, target, senderSettleMode);
      link.markAttached();
      return;
    }
    if (link.role === 'sender') this.#writeAttach(link, name, undefined, target, SETTLE_MODE.unsettled);
    else this.#writeAttach(link, name, source, undefined, SETTLE_MODE.unsettled);
    link.close(refusal);
  }

  #writeAttach(link: Link, name: string, source: Terminus, target: Terminus, settleMode: number | undefined): void {
    const isReceiver = link.role === 'receiver';
    this.#output.write(this.channel, {
      kind: 'attach',
      name,
      handle: link.handle,
      role: isReceiver,
      senderSettleMode: settleMode,
      source,
      target,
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
    if (link === undefined) throw new Error(`no link has the handle ${peerHandle}`);
    return link;
  }
}
