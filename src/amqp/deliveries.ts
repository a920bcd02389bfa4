import { type FrameOutput, TRANSFER_OVERHEAD } from './frame-output.ts';
import { type OutcomeWatcher, type Sender, serialDistance } from './link.ts';
import {
  ACCEPTED,
  decodeSettlement,
  encodeSettlement,
  LOST,
  type Outcome,
  RELEASED,
  type Settlement,
} from './outcome.ts';
import type { Performatives } from './rhea.ts';

interface Unsettled {
  readonly sender: Sender;
  readonly watcher: OutcomeWatcher;
}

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
  /** Keyed by the id as a signed integer, which V8 stores unboxed. */
  readonly #unsettled = new Map<number, Unsettled>();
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
    if (watcher === undefined) return id;
    if (sender.presettled) queueMicrotask(() => watcher.settled(ACCEPTED));
    else this.#unsettled.set(id, { sender, watcher });
    return id;
  }

  abandon(id: number): void {
    if (this.#unsettled.delete(id)) this.#settleOurEnd(id >>> 0, id >>> 0, RELEASED);
  }

  dispositionFromPeer({ first, last, settled, state }: Performatives['disposition']): void {
    const settlement = decodeSettlement(state);
    if (settlement === undefined && !settled) return;
    let outcome: Outcome = settlement ?? RELEASED;
    if (settlement && !settled) {
      this.#settleOurEnd(first, last ?? first, settlement);
      outcome = { kind: 'unsettled', state: settlement };
    }
    const span = ((last ?? first) - first) >>> 0;
    if (span < this.#unsettled.size) {
      for (let step = 0; step <= span; step++) this.#finish((first + step) | 0, outcome);
    } else {
      // Listed first: a watcher may send again, and that delivery is not the peer's to settle yet.
      const covered = [...this.#unsettled.keys()].filter((id) => (id - first) >>> 0 <= span);
      for (const id of covered) this.#finish(id, outcome);
    }
  }

  senderClosed(sender: Sender): void {
    if (this.#remainder?.sender === sender) this.#remainder = undefined;
    for (const [id, delivery] of this.#unsettled) if (delivery.sender === sender) this.#finish(id, LOST);
  }

  #finish(id: number, outcome: Outcome): void {
    const delivery = this.#unsettled.get(id);
    if (delivery === undefined) return;
    this.#unsettled.delete(id);
    delivery.watcher.settled(outcome);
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

  #settleOurEnd(first: number, last: number, settlement: Settlement): void {
    const state = encodeSettlement(settlement);
    this.#output.write(this.#channel, 'disposition', { role: false, first, last, settled: true, state });
  }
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

  #write(first: number, last: number, settlement: Settlement): void {
    const state = encodeSettlement(settlement);
    this.#output.write(this.#channel, 'disposition', { role: true, first, last, settled: true, state });
  }
}
