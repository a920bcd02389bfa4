import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure } from '../../hono/failure.ts';
import { ByteWriter, putUint32 } from '../../util/byte-writer.ts';
import { BATCH_BYTES, type MessageBatch, type OutcomeBatch, RECORD } from './batch.ts';
import type { Lane, LaneWaiter, Receipt, Template } from './send-window.ts';

const LANE_MESSAGES = 8192;
const LANE_BYTES = 8 * 1024 * 1024;
/** Beyond this in all lanes together, each is down to `SCARCE_LANE_MESSAGES`. */
const TOTAL_BYTES = 64 * 1024 * 1024;
const SCARCE_LANE_MESSAGES = 16;
/** The adapter's own messages cannot be slowed at a socket, so they may overdraw a lane this far. */
const OVERDRAFT_MESSAGES = 65_536;
/** A smaller batch is copied, so that it does not tie up a whole buffer while it waits for credit. */
const MIN_LENT_BYTES = BATCH_BYTES / 8;
const MAX_SPARE_BUFFERS = 16;
const MIN_LANES_TO_SWEEP = 4096;
const NOTHING = new Uint8Array(0);

/** Sends a payload that is a whole message already. */
const AS_IT_IS: Template = { size: 0, write: (out, message, start, end) => out.append(message, start, end) };

class UplinkLane implements Lane {
  readonly address: string;
  readonly waiters = new Set<LaneWaiter>();
  retired = false;
  messages = 0;
  bytes = 0;
  /** Its place among the addresses of the batch being written, or -1. */
  indexInBatch = -1;
  readonly #uplink: Uplink;

  constructor(uplink: Uplink, address: string) {
    this.#uplink = uplink;
    this.address = address;
  }

  get hasRoom(): boolean {
    if (this.messages < SCARCE_LANE_MESSAGES && this.bytes < LANE_BYTES) return true;
    return this.messages < LANE_MESSAGES && this.bytes < LANE_BYTES && this.#uplink.bytes < TOTAL_BYTES;
  }

  send(
    receipt: Receipt,
    awaitsOutcome: boolean,
    template: Template,
    payload: Uint8Array,
    start: number,
    end: number,
    now: number,
  ): void {
    const out = this.#uplink.beginRecord(this, receipt, awaitsOutcome, template.size + end - start);
    template.write(out, payload, start, end, now);
  }
}

/** The sending end of the data path to a downstream or Kafka actor. */
export class Uplink {
  /** Bytes that have no outcome yet. */
  bytes = 0;
  readonly #peerName: string;
  readonly #afterOutcomes: (() => void) | undefined;
  readonly #lanes = new Map<string, UplinkLane>();
  readonly #out = new ByteWriter(BATCH_BYTES);
  readonly #spareBuffers: Buffer<ArrayBuffer>[] = [];
  // By ticket.
  readonly #receipts: (Receipt | undefined)[] = [];
  readonly #ticketLanes: (UplinkLane | undefined)[] = [];
  readonly #sizes: number[] = [];
  readonly #freeTickets: number[] = [];
  readonly #lanesToWake = new Map<UplinkLane, Failure | undefined>();
  #batchLanes: UplinkLane[] = [];
  #flushScheduled = false;
  #sweepAt = MIN_LANES_TO_SWEEP;
  #port: MessagePort | undefined;

  /** `afterOutcomes` runs after each batch of receipts has been settled. */
  constructor(peerName: string, afterOutcomes?: () => void) {
    this.#peerName = peerName;
    this.#afterOutcomes = afterOutcomes;
  }

  /** Messages that have no outcome yet. */
  get depth(): number {
    return this.#receipts.length - this.#freeTickets.length;
  }

  open(port: MessagePort): void {
    if (this.#port !== undefined) this.close();
    this.#port = port;
    port.on('message', (outcomes: OutcomeBatch) => this.#port === port && this.#settle(outcomes));
    port.once('close', () => this.#port === port && this.close());
  }

  /** Fails whatever has no outcome yet. */
  close(): void {
    this.#port?.close();
    this.#port = undefined;
    this.#takeBatch();
    const cause = failure('actor-unavailable', `the ${this.#peerName} actor is not running`);
    const failed = this.#receipts.flatMap((receipt, ticket) => (receipt ? [[ticket, cause] as const] : []));
    this.#settle({ accepted: [], failed, spent: [] });
  }

  lane(address: string): Lane {
    return this.#lane(address);
  }

  /** Resolves to nothing if the network accepted the encoded message. */
  send(address: string, message: Uint8Array): Promise<Failure | undefined> {
    const lane = this.#lane(address);
    if (lane.messages >= OVERDRAFT_MESSAGES)
      return Promise.resolve(failure('no-credit', `${address} is too far behind`));
    return new Promise((settle) => lane.send({ settle }, true, AS_IT_IS, message, 0, message.length, 0));
  }

  /** Resolves to nothing when the link to the address is attached. */
  attach(address: string): Promise<Failure | undefined> {
    return this.send(address, NOTHING);
  }

  /** For its lanes: writes a record's header, after which the caller appends `size` bytes. */
  beginRecord(lane: UplinkLane, receipt: Receipt, awaitsOutcome: boolean, size: number): ByteWriter {
    const out = this.#out;
    if (out.length + RECORD.message + size > BATCH_BYTES && this.#port !== undefined) this.#post(this.#port);
    const ticket = this.#freeTickets.pop() ?? this.#receipts.length;
    this.#receipts[ticket] = receipt;
    this.#ticketLanes[ticket] = lane;
    this.#sizes[ticket] = size;
    lane.messages++;
    lane.bytes += size;
    this.bytes += size;
    if (lane.indexInBatch < 0) lane.indexInBatch = this.#batchLanes.push(lane) - 1;
    out.reserve(RECORD.message + size);
    const { bytes, length: at } = out;
    putUint32(bytes, at + RECORD.ticket, ticket);
    putUint32(bytes, at + RECORD.address, lane.indexInBatch);
    putUint32(bytes, at + RECORD.size, size);
    bytes[at + RECORD.awaitsOutcome] = awaitsOutcome ? 1 : 0;
    out.length += RECORD.message;
    if (!this.#flushScheduled) {
      this.#flushScheduled = true;
      setImmediate(this.#flush);
    }
    return out;
  }

  readonly #flush = (): void => {
    this.#flushScheduled = false;
    if (this.#port === undefined) this.close();
    else this.#post(this.#port);
  };

  #post(port: MessagePort): void {
    if (this.#out.length === 0) return;
    const batch = this.#takeBatch();
    port.postMessage(batch, [batch.records.buffer]);
  }

  #takeBatch(): MessageBatch {
    const lanes = this.#batchLanes;
    this.#batchLanes = [];
    for (const lane of lanes) lane.indexInBatch = -1;
    const out = this.#out;
    const records = out.length < MIN_LENT_BYTES ? out.take() : out.exchange(this.#spareBuffers.pop());
    return { addresses: lanes.map((lane) => lane.address), records };
  }

  #settle({ accepted, failed, spent }: OutcomeBatch): void {
    for (const buffer of spent) {
      if (this.#spareBuffers.length < MAX_SPARE_BUFFERS) this.#spareBuffers.push(Buffer.from(buffer));
    }
    const now = Date.now();
    for (const ticket of accepted) this.#settleTicket(ticket, undefined, now);
    for (const [ticket, cause] of failed) this.#settleTicket(ticket, cause, now);
    this.#afterOutcomes?.();
    for (const [lane, cause] of this.#lanesToWake) this.#wake(lane, cause);
    this.#lanesToWake.clear();
  }

  #settleTicket(ticket: number, result: Failure | undefined, now: number): void {
    const receipt = this.#receipts[ticket] as Receipt;
    const lane = this.#ticketLanes[ticket] as UplinkLane;
    const size = this.#sizes[ticket] as number;
    this.#receipts[ticket] = this.#ticketLanes[ticket] = undefined;
    this.#freeTickets.push(ticket);
    lane.messages--;
    lane.bytes -= size;
    this.bytes -= size;
    // Whoever waits behind messages that found no credit has waited for the same credit.
    if (lane.waiters.size > 0) this.#lanesToWake.set(lane, result?.reason === 'no-credit' ? result : undefined);
    receipt.settle(result, now);
  }

  #wake(lane: UplinkLane, cause: Failure | undefined): void {
    let turns = lane.waiters.size;
    for (const waiter of lane.waiters) {
      if (turns-- === 0 || (cause === undefined && !lane.hasRoom)) return;
      lane.waiters.delete(waiter);
      waiter.laneOpened(cause);
    }
  }

  #lane(address: string): UplinkLane {
    let lane = this.#lanes.get(address);
    if (lane === undefined) {
      if (this.#lanes.size >= this.#sweepAt) this.#retireUnusedLanes();
      lane = new UplinkLane(this, address);
      this.#lanes.set(address, lane);
    }
    return lane;
  }

  #retireUnusedLanes(): void {
    for (const lane of this.#lanes.values()) {
      lane.retired = lane.messages === 0 && lane.waiters.size === 0;
      if (lane.retired) this.#lanes.delete(lane.address);
    }
    this.#sweepAt = Math.max(MIN_LANES_TO_SWEEP, 2 * this.#lanes.size);
  }
}
