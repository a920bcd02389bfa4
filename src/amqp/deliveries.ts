import { Queue } from '../util/queue.ts';
import { type FrameOutput, TRANSFER_OVERHEAD } from './frame-output.ts';
import { type OutcomeWatcher, type Sender, serialDistance } from './link.ts';
import { ACCEPTED, LOST, type Outcome, RELEASED, type Settlement } from './outcome.ts';
import type { Disposition } from './performatives.ts';

/** A delivery that has no outcome this many deliveries later is given up, so that it holds no memory. */
const MAX_SPAN = 2 ** 20;

/** The rest of a message that the peer's session window cut short. */
interface Remainder {
  readonly sender: Sender;
  readonly id: number;
  readonly bytes: Uint8Array;
}

/**
 * A session's outgoing deliveries. rhea's own bookkeeping stalls on one unsettled delivery, forgets outcomes at a
 * reconnect and costs more per message than all the rest of the adapter.
 */
export class OutgoingDeliveries {
  nextTransferId = 0;
  #nextDeliveryId = 0;
  #window = 0;
  #remainder: Remainder | undefined;
  /** One place for each id, from the oldest unsettled one to the last. */
  readonly #unsettled = new Queue<OutcomeWatcher | undefined>();
  /** In step with it. */
  readonly #senders = new Queue<Sender>();
  readonly #output: FrameOutput;
  readonly #channel: number;
  readonly #maxFramePayload: number;

  constructor(output: FrameOutput, channel: number, maxFrameSize: number) {
    this.#output = output;
    this.#channel = channel;
    this.#maxFramePayload = maxFrameSize - TRANSFER_OVERHEAD;
  }

  get hasWindow(): boolean {
    return this.#window > 0;
  }

  setWindow(peerNextIncomingId: number, peerWindow: number): void {
    this.#window = peerWindow - serialDistance(peerNextIncomingId, this.nextTransferId);
    const remainder = this.#remainder;
    this.#remainder = undefined;
    if (remainder) this.#writeFrames(remainder.sender, remainder.id, remainder.bytes, 0, remainder.bytes.length);
  }

  send(sender: Sender, source: Uint8Array, start: number, end: number, watcher: OutcomeWatcher | undefined): number {
    const id = this.#nextDeliveryId;
    this.#nextDeliveryId = (id + 1) | 0;
    this.#writeFrames(sender, id, source, start, end);
    const awaitsOutcome = watcher !== undefined && !sender.presettled;
    if (awaitsOutcome) sender.unsettled++;
    this.#unsettled.push(awaitsOutcome ? watcher : undefined);
    this.#senders.push(sender);
    if (watcher && sender.presettled) settleSoon(watcher, ACCEPTED);
    this.#forgetSettled();
    return id;
  }

  /** The peer is not told: RabbitMQ 4 ends the session over a sender's disposition. */
  abandon(id: number): void {
    this.#take(id);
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
    const isOutOfCredit = this.#senders.at(to)?.credit === 0;
    for (let step = from; step <= to; step++) {
      const isFinal = settled || this.#senders.at(serialDistance(this.#oldestId, oldest + step))?.peerSettlesSecond;
      this.#take(oldest + step)?.settled(isFinal ? outcome : { kind: 'unsettled', state: outcome });
    }
    // A peer that uses Nagle's algorithm holds its new credit back until TCP acknowledges this frame, which takes
    // 40 ms unless we send something.
    if (isOutOfCredit) this.#output.nudge();
  }

  senderClosed(sender: Sender): void {
    if (this.#remainder?.sender === sender) this.#remainder = undefined;
    const oldest = this.#oldestId;
    for (let step = 0, span = this.#unsettled.length; step < span && sender.unsettled > 0; step++) {
      const isOurs = this.#senders.at(serialDistance(this.#oldestId, oldest + step)) === sender;
      if (isOurs) this.#take(oldest + step)?.settled(LOST);
    }
  }

  get #oldestId(): number {
    return (this.#nextDeliveryId - this.#unsettled.length) | 0;
  }

  #take(id: number): OutcomeWatcher | undefined {
    const index = serialDistance(this.#oldestId, id);
    const watcher = this.#unsettled.vacate(index);
    if (watcher !== undefined) (this.#senders.at(index) as Sender).unsettled--;
    this.#forgetSettled();
    return watcher;
  }

  #forgetSettled(): void {
    const unsettled = this.#unsettled;
    while (unsettled.length > MAX_SPAN || (unsettled.length > 0 && unsettled.peek() === undefined)) {
      const overdue = unsettled.shift();
      const sender = this.#senders.shift() as Sender;
      if (overdue === undefined) continue;
      sender.unsettled--;
      settleSoon(overdue, LOST);
    }
  }

  #writeFrames(sender: Sender, id: number, source: Uint8Array, start: number, end: number): void {
    let from = start;
    do {
      if (this.#window <= 0) {
        this.#remainder = { sender, id, bytes: new Uint8Array(source.subarray(from, end)) };
        return;
      }
      const to = Math.min(end, from + this.#maxFramePayload);
      this.#output.writeTransfer(sender, id, source, from, to, to < end);
      this.#window--;
      this.nextTransferId = (this.nextTransferId + 1) >>> 0;
      from = to;
    } while (from < end);
  }
}

function settleSoon(watcher: OutcomeWatcher, outcome: Outcome): void {
  queueMicrotask(() => watcher.settled(outcome));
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
