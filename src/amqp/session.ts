import { randomUUID } from 'node:crypto';
import type { Failure } from '../hono/failure.ts';
import { IncomingSettlements, OutgoingDeliveries } from './deliveries.ts';
import type { FrameOutput } from './frame-output.ts';
import { type Link, type LinkOwner, type OutcomeWatcher, Receiver, Sender } from './link.ts';
import { type AmqpError, plainError, type Settlement } from './outcome.ts';
import { fieldsOf, type Performatives, type Typed, types } from './rhea.ts';

/** Link credit is the only limit that we put on a peer. */
const WINDOW = 2 ** 31 - 1;
const MAX_LINKS = 262_144;
const SOURCE = 0x28;
const TARGET = 0x29;
const SETTLE_MODE = { unsettled: 0, settled: 1, first: 0 } as const;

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
  readonly #output: FrameOutput;
  readonly #options: SessionOptions;
  readonly #outgoing: OutgoingDeliveries;
  readonly #incoming: IncomingSettlements;
  readonly #links = new Set<Sender | Receiver>();
  readonly #awaitingAttach = new Map<string, Sender | Receiver>();
  readonly #byPeerHandle = new Map<number, Sender | Receiver>();
  readonly #freeHandles: number[] = [];
  readonly #flowsDue = new Set<Link>();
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
    const windows = { incoming_window: WINDOW, outgoing_window: WINDOW };
    output.write(channel, 'begin', { remote_channel: peerChannel ?? null, next_outgoing_id: 0, ...windows });
  }

  get links(): ReadonlySet<Sender | Receiver> {
    return this.#links;
  }

  get canTransfer(): boolean {
    if (this.#outgoing.hasWindow && this.#output.hasRoom) return true;
    this.#starved = true;
    return false;
  }

  open<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string): Kind {
    const link = this.#createLink(kind, address, randomUUID());
    this.#awaitingAttach.set(link.name, link);
    const [source, target] = link.role === 'sender' ? [null, address] : [address, null];
    this.#writeAttach(link, types.wrap_described([source], SOURCE), types.wrap_described([target], TARGET));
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

  detach(link: Sender | Receiver, error: AmqpError | undefined): void {
    this.#links.delete(link);
    this.#flowsDue.delete(link);
    if (!this.#ended) {
      this.#incoming.flush();
      this.#output.write(this.channel, 'detach', { handle: link.handle, closed: true, error });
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

  onBegin(begin: Performatives['begin']): void {
    this.#nextIncomingId = begin.next_outgoing_id;
    this.#outgoing.setWindow(0, begin.incoming_window);
  }

  onAttach(attach: Performatives['attach']): void {
    if (this.#byPeerHandle.size >= MAX_LINKS) throw new Error(`more than ${MAX_LINKS} links`);
    const ours = this.#awaitingAttach.get(attach.name);
    this.#awaitingAttach.delete(attach.name);
    const terminus = attach.role ? attach.source : attach.target;
    const address = fieldsOf(terminus)[0]?.value;
    const kind: LinkClass<Sender | Receiver> = attach.role ? Sender : Receiver;
    const link = ours ?? this.#createLink(kind, typeof address === 'string' ? address : '', attach.name);
    this.#byPeerHandle.set(attach.handle, link);
    if (link.role === 'receiver') link.deliveryCount = attach.initial_delivery_count ?? 0;
    if (ours === undefined) this.#answerAttach(link, attach);
    // Without its terminus the attach is a refusal, and the detach that follows says why.
    else if ((link.role === 'sender' ? attach.target : attach.source)?.descriptor) link.markAttached();
  }

  onFlow(flow: Performatives['flow']): void {
    this.#outgoing.setWindow(flow.next_incoming_id ?? 0, flow.incoming_window);
    const link = typeof flow.handle === 'number' ? this.#linkOf(flow.handle) : undefined;
    if (link?.role === 'sender') link.flowFromPeer(flow);
    if (flow.echo && link?.state !== 'closed') this.#writeFlow(link);
    this.resume();
  }

  onTransfer(transfer: Performatives['transfer'], payload: Buffer | undefined): void {
    this.#nextIncomingId = ((this.#nextIncomingId ?? 0) + 1) >>> 0;
    const link = this.#linkOf(transfer.handle);
    if (link.role === 'sender') throw new Error('a transfer on a sending link');
    link.transferFromPeer(transfer, payload);
  }

  onDisposition(disposition: Performatives['disposition']): void {
    if (disposition.role) this.#outgoing.dispositionFromPeer(disposition);
  }

  onDetach({ handle, error }: Performatives['detach']): void {
    const link = this.#linkOf(handle);
    this.#byPeerHandle.delete(handle);
    link.detachedByPeer(plainError(error));
    this.#freeHandles.push(link.handle);
  }

  #createLink<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string, name: string): Kind {
    const link = new kind(this, address, name, this.#freeHandles.pop() ?? this.#nextHandle++);
    if (link instanceof Receiver) link.maxMessageSize = this.#options.maxMessageSize;
    this.#links.add(link);
    return link;
  }

  #answerAttach(link: Sender | Receiver, { source, target, snd_settle_mode }: Performatives['attach']): void {
    if (link.role === 'sender') link.presettled = snd_settle_mode === SETTLE_MODE.settled;
    const refusal = this.#options.acceptLink(link);
    if (refusal === undefined) {
      this.#writeAttach(link, source, target, snd_settle_mode);
      link.markAttached();
    } else {
      this.#writeAttach(link, link.role === 'sender' ? undefined : source, link.role === 'sender' ? target : undefined);
      link.close(refusal);
    }
  }

  #writeAttach(link: Link, source?: Typed, target?: Typed, settleMode: number | null = SETTLE_MODE.unsettled): void {
    this.#output.write(this.channel, 'attach', {
      name: link.name,
      handle: link.handle,
      role: link.role === 'receiver',
      snd_settle_mode: settleMode,
      rcv_settle_mode: SETTLE_MODE.first,
      source,
      target,
      initial_delivery_count: link.role === 'sender' ? 0 : null,
    });
  }

  #writeFlow(link: Link | undefined): void {
    this.#output.write(this.channel, 'flow', {
      next_incoming_id: this.#nextIncomingId ?? null,
      incoming_window: WINDOW,
      next_outgoing_id: this.#outgoing.nextTransferId,
      outgoing_window: WINDOW,
      ...(link && { handle: link.handle, delivery_count: link.deliveryCount, link_credit: link.credit }),
      drain: link instanceof Sender && link.draining,
    });
  }

  #linkOf(peerHandle: number): Sender | Receiver {
    const link = this.#byPeerHandle.get(peerHandle);
    if (link === undefined) throw new Error(`no link has the handle ${peerHandle}`);
    return link;
  }
}

type LinkClass<Kind> = new (owner: LinkOwner, address: string, name: string, handle: number) => Kind;
