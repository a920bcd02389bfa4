import { Queue } from '../util/queue.ts';
import { type FrameOutput, TRANSFER_OVERHEAD } from './frame-output.ts';
import { type OutcomeWatcher, type RunPart, type Sender, serialDistance } from './link.ts';
import { ACCEPTED, LOST, RELEASED, type Settlement } from './outcome.ts';
import type { Disposition } from './performatives.ts';

/** A delivery that has no outcome this many deliveries later is given up, so that it holds no memory. */
const MAX_SPAN = 2 ** 20;

/** The rest of a message that the peer's session window cut short. */
interface Remainder {
  readonly sender: Sender;
  readonly id: number;
  readonly bytes: Uint8Array;
}

/** What the deliveries of one send share. */
interface Awaited {
  readonly sender: Sender;
  readonly watcher: OutcomeWatcher;
}

/**
 * A session's outgoing deliveries. rhea's own bookkeeping stalls on one unsettled delivery, forgets outcomes at a
 * reconnect and costs more per message than all the rest of the adapter.
 */
export class OutgoingDeliveries {
  nextTransferId = 0;
  /** How many more frames the peer takes. */
  window = 0;
  readonly maxFramePayload: number;
  #nextDeliveryId = 0;
  #remainder: Remainder | undefined;
  /** One place for each id, from the oldest unsettled one to the last. */
  readonly #unsettled = new Queue<Awaited | undefined>();
  readonly #output: FrameOutput;
  readonly #channel: number;

  constructor(output: FrameOutput, channel: number, maxFrameSize: number) {
    this.#output = output;
    this.#channel = channel;
    this.maxFramePayload = maxFrameSize - TRANSFER_OVERHEAD;
  }

  setWindow(peerNextIncomingId: number, peerWindow: number): void {
    this.window = peerWindow - serialDistance(peerNextIncomingId, this.nextTransferId);
    const remainder = this.#remainder;
    this.#remainder = undefined;
    if (remainder) this.#writeFrames(remainder.sender, remainder.id, remainder.bytes);
  }

  send(sender: Sender, message: Uint8Array, watcher: OutcomeWatcher | undefined): number {
    this.#writeFrames(sender, this.#nextDeliveryId, message);
    return this.#track(sender, 1, watcher);
  }

  sendRun(sender: Sender, { source, start, end, count }: RunPart, watcher: OutcomeWatcher | undefined): number {
    this.#output.writeTransfers(sender, this.#nextDeliveryId, source, start, end);
    this.window -= count;
    this.nextTransferId = (this.nextTransferId + count) >>> 0;
    return this.#track(sender, count, watcher);
  }

  /** False if it has had its outcome. The peer is not told: RabbitMQ 4 ends the session over a sender's disposition. */
  abandon(id: number): boolean {
    const awaited = this.#awaited(id);
    if (awaited !== undefined) this.#take(awaited, id, 1);
    return awaited !== undefined;
  }

  dispositionFromPeer({ first, last, settled, state: settlement }: Disposition): void {
    if (settlement === undefined && !settled) return;
    const outcome = settlement ?? RELEASED;
    if (settlement && !settled) {
      this.#output.write(this.#channel, {
        kind: 'disposition',
        role: false,
        first,
        last,
        settled: true,
        state: settlement,
      });
    }
    // The bounds are fixed first: a watcher may send again, and that delivery is not the peer's to settle yet.
    const oldest = this.#oldestId;
    const from = Math.max(0, serialDistance(oldest, first));
    const to = Math.min(this.#unsettled.length - 1, serialDistance(oldest, first) + ((last - first) >>> 0));
    let isOutOfCredit = false;
    for (let step = from; step <= to; ) {
      const id = (oldest + step) | 0;
      const awaited = this.#awaited(id);
      if (awaited === undefined) step++;
      else {
        const { sender, watcher } = awaited;
        const count = this.#take(awaited, id, to + 1 - step);
        step += count;
        isOutOfCredit ||= sender.credit === 0;
        watcher.settled(
          settled || sender.peerSettlesSecond ? outcome : { kind: 'unsettled', state: outcome },
          id,
          count,
        );
      }
    }
    // A peer that uses Nagle's algorithm holds its new credit back until TCP acknowledges this frame, which takes
    // 40 ms unless we send something.
    if (isOutOfCredit) this.#output.nudge();
  }

  senderClosed(sender: Sender): void {
    if (this.#remainder?.sender === sender) this.#remainder = undefined;
    const oldest = this.#oldestId;
    for (let step = 0, span = this.#unsettled.length; step < span && sender.unsettled > 0; step++) {
      const id = (oldest + step) | 0;
      const awaited = this.#awaited(id);
      if (awaited?.sender === sender) awaited.watcher.settled(LOST, id, this.#take(awaited, id, span - step));
    }
  }

  get #oldestId(): number {
    return (this.#nextDeliveryId - this.#unsettled.length) | 0;
  }

  #awaited(id: number): Awaited | undefined {
    return this.#unsettled.at(serialDistance(this.#oldestId, id));
  }

  /** Gives ids to deliveries that have been written, and returns the first. */
  #track(sender: Sender, count: number, watcher: OutcomeWatcher | undefined): number {
    const id = this.#nextDeliveryId;
    const awaited = watcher && !sender.presettled ? { sender, watcher } : undefined;
    if (awaited !== undefined) sender.unsettled += count;
    else if (watcher !== undefined) queueMicrotask(() => watcher.settled(ACCEPTED, id, count));
    this.#unsettled.pushCopies(awaited, count);
    this.#nextDeliveryId = (id + count) | 0;
    this.#forgetSettled();
    return id;
  }

  /** Stops waiting for the delivery, and for those of the same send that follow it. Returns how many, up to `most`. */
  #take(awaited: Awaited, id: number, most: number): number {
    const count = this.#unsettled.vacate(serialDistance(this.#oldestId, id), most);
    awaited.sender.unsettled -= count;
    this.#forgetSettled();
    return count;
  }

  #forgetSettled(): void {
    const unsettled = this.#unsettled;
    while (unsettled.length > MAX_SPAN || (unsettled.length > 0 && unsettled.peek() === undefined)) {
      const overdue = unsettled.shift();
      if (overdue !== undefined) giveUp(overdue, (this.#oldestId - 1) | 0);
    }
  }

  #writeFrames(sender: Sender, id: number, message: Uint8Array): void {
    let from = 0;
    do {
      if (this.window <= 0) {
        this.#remainder = { sender, id, bytes: new Uint8Array(message.subarray(from)) };
        return;
      }
      const to = Math.min(message.length, from + this.maxFramePayload);
      this.#output.writeTransfer(sender, id, message, from, to, to < message.length);
      this.window--;
      this.nextTransferId = (this.nextTransferId + 1) >>> 0;
      from = to;
    } while (from < message.length);
  }
}

function giveUp({ sender, watcher }: Awaited, id: number): void {
  sender.unsettled--;
  queueMicrotask(() => watcher.settled(LOST, id, 1));
}

/** Settles incoming deliveries. Neighbours share a frame only if all are accepted: rhea would merge any two. */
export class IncomingSettlements {
  #first: number | undefined;
  #last = 0;
  readonly #output: FrameOutput;
  readonly #channel: number;

  constructor(output: FrameOutput, channel: number) {
    this.#output = output;
    this.#channel = channel;
  }

  settle(id: number, settlement: Settlement): void {
    const accepted = settlement.kind === 'accepted';
    if (!accepted || id !== this.#last + 1) this.flush();
    if (accepted) {
      this.#first ??= id;
      this.#last = id;
      this.#output.schedule();
    } else this.#write(id, id, settlement);
  }

  flush(): void {
    if (this.#first !== undefined) this.#write(this.#first, this.#last, ACCEPTED);
    this.#first = undefined;
  }

  #write(first: number, last: number, state: Settlement): void {
    this.#output.write(this.#channel, { kind: 'disposition', role: true, first, last, settled: true, state });
  }
}
