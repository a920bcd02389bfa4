import type { MessagePort } from 'node:worker_threads';
import { type Failure, failure } from '../../hono/failure.ts';
import { ByteWriter, putUint32 } from '../../util/byte-writer.ts';
import { currentTime, monotonicNow, type Time } from '../../util/clock.ts';
import { BATCH_BYTES, type MessageBatch, type OutcomeBatch, RECORD } from './batch.ts';
import type { OutcomeListener, SendWindow, Template, WindowWaiter } from './send-window.ts';

const WINDOW_MESSAGES = 8192;
const WINDOW_BYTES = 8 * 1024 * 1024;
/** Beyond this in all windows together, each is down to `MIN_WINDOW_MESSAGES`. */
const TOTAL_BYTES = 64 * 1024 * 1024;
const MIN_WINDOW_MESSAGES = 16;
/** The adapter's own messages cannot be slowed at a socket, so they may overdraw a window this far. */
const OVERDRAFT_MESSAGES = 65_536;
/** A smaller batch is copied, so that it does not tie up a whole buffer while it waits for credit. */
const MIN_LENT_BYTES = BATCH_BYTES / 8;
const MAX_SPARE_BUFFERS = 16;
const MIN_WINDOWS_TO_SWEEP = 4096;
const NOTHING = new Uint8Array(0);

/** Sends a payload that is a whole message already. */
const AS_IT_IS: Template = { size: 0, write: (out, message, start, end) => out.append(message, start, end) };

class UplinkWindow implements SendWindow {
  readonly address: string;
  readonly waiters = new Set<WindowWaiter>();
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
    if (this.messages < MIN_WINDOW_MESSAGES && this.bytes < WINDOW_BYTES) return true;
    return this.messages < WINDOW_MESSAGES && this.bytes < WINDOW_BYTES && this.#uplink.bytes < TOTAL_BYTES;
  }

  send(
    listener: OutcomeListener,
    awaitsOutcome: boolean,
    template: Template,
    payload: Uint8Array,
    start: number,
    end: number,
    time: Time,
  ): void {
    const out = this.#uplink.beginRecord(this, listener, awaitsOutcome, template.size + end - start);
    template.write(out, payload, start, end, time);
  }
}

/** The sending end of the data path to a downstream or Kafka actor. */
export class Uplink {
  /** Bytes that have no outcome yet. */
  bytes = 0;
  /** As the last outcomes gave it. */
  slackMs = 0;
  readonly #peerName: string;
  readonly #afterOutcomes: (() => void) | undefined;
  readonly #windows = new Map<string, UplinkWindow>();
  readonly #out = new ByteWriter(BATCH_BYTES);
  readonly #spareBuffers: Buffer<ArrayBuffer>[] = [];
  // By ticket.
  readonly #listeners: (OutcomeListener | undefined)[] = [];
  readonly #ticketWindows: (UplinkWindow | undefined)[] = [];
  readonly #sizes: number[] = [];
  readonly #freeTickets: number[] = [];
  readonly #windowsToWake = new Map<UplinkWindow, Failure | undefined>();
  #batchWindows: UplinkWindow[] = [];
  #flushScheduled = false;
  #sweepAt = MIN_WINDOWS_TO_SWEEP;
  #port: MessagePort | undefined;

  /** `afterOutcomes` runs after each batch of outcomes. */
  constructor(peerName: string, afterOutcomes?: () => void) {
    this.#peerName = peerName;
    this.#afterOutcomes = afterOutcomes;
  }

  /** Messages that have no outcome yet. */
  get depth(): number {
    return this.#listeners.length - this.#freeTickets.length;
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
    const failed = this.#listeners.flatMap((listener, ticket) => (listener ? [[ticket, cause] as const] : []));
    this.#settle({ accepted: [], failed, spent: [], slackMs: 0 });
  }

  window(address: string): SendWindow {
    return this.#window(address);
  }

  /** Resolves to nothing if the network accepted the encoded message. */
  send(address: string, message: Uint8Array): Promise<Failure | undefined> {
    const window = this.#window(address);
    if (window.messages >= OVERDRAFT_MESSAGES)
      return Promise.resolve(failure('no-credit', `${address} is too far behind`));
    return new Promise((settle) => window.send({ settle }, true, AS_IT_IS, message, 0, message.length, currentTime()));
  }

  /** Resolves to nothing when the link to the address is attached. */
  attach(address: string): Promise<Failure | undefined> {
    return this.send(address, NOTHING);
  }

  /** For its windows: writes a record's header, after which the caller appends `size` bytes. */
  beginRecord(window: UplinkWindow, listener: OutcomeListener, awaitsOutcome: boolean, size: number): ByteWriter {
    const out = this.#out;
    if (out.length + RECORD.message + size > BATCH_BYTES && this.#port !== undefined) this.#post(this.#port);
    const ticket = this.#freeTickets.pop() ?? this.#listeners.length;
    this.#listeners[ticket] = listener;
    this.#ticketWindows[ticket] = window;
    this.#sizes[ticket] = size;
    window.messages++;
    window.bytes += size;
    this.bytes += size;
    if (window.indexInBatch < 0) window.indexInBatch = this.#batchWindows.push(window) - 1;
    out.reserve(RECORD.message + size);
    const { bytes, length: at } = out;
    putUint32(bytes, at + RECORD.ticket, ticket);
    putUint32(bytes, at + RECORD.address, window.indexInBatch);
    putUint32(bytes, at + RECORD.size, size);
    bytes[at + RECORD.awaitsOutcome] = awaitsOutcome ? 1 : 0;
    out.length += RECORD.message;
    if (!this.#flushScheduled) {
      this.#flushScheduled = true;
      setImmediate(this.flush);
    }
    return out;
  }

  readonly flush = (): void => {
    if (!this.#flushScheduled) return;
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
    const windows = this.#batchWindows;
    this.#batchWindows = [];
    for (const window of windows) window.indexInBatch = -1;
    const out = this.#out;
    const records = out.length < MIN_LENT_BYTES ? out.take() : out.exchange(this.#spareBuffers.pop());
    return { addresses: windows.map((window) => window.address), records };
  }

  #settle({ accepted, failed, spent, slackMs }: OutcomeBatch): void {
    this.slackMs = slackMs;
    for (const buffer of spent) {
      if (this.#spareBuffers.length < MAX_SPARE_BUFFERS) this.#spareBuffers.push(Buffer.from(buffer));
    }
    const now = monotonicNow();
    for (const ticket of accepted) this.#settleTicket(ticket, undefined, now);
    for (const [ticket, cause] of failed) this.#settleTicket(ticket, cause, now);
    this.#afterOutcomes?.();
    for (const [window, cause] of this.#windowsToWake) this.#wake(window, cause);
    this.#windowsToWake.clear();
  }

  #settleTicket(ticket: number, result: Failure | undefined, now: number): void {
    const listener = this.#listeners[ticket] as OutcomeListener;
    const window = this.#ticketWindows[ticket] as UplinkWindow;
    const size = this.#sizes[ticket] as number;
    this.#listeners[ticket] = this.#ticketWindows[ticket] = undefined;
    this.#freeTickets.push(ticket);
    window.messages--;
    window.bytes -= size;
    this.bytes -= size;
    // Whoever waits behind messages that found no credit has waited for the same credit.
    if (window.waiters.size > 0) this.#windowsToWake.set(window, result?.reason === 'no-credit' ? result : undefined);
    listener.settle(result, now);
  }

  #wake(window: UplinkWindow, cause: Failure | undefined): void {
    let turns = window.waiters.size;
    for (const waiter of window.waiters) {
      if (turns-- === 0 || (cause === undefined && !window.hasRoom)) return;
      window.waiters.delete(waiter);
      waiter.windowOpened(cause);
    }
  }

  #window(address: string): UplinkWindow {
    let window = this.#windows.get(address);
    if (window === undefined) {
      if (this.#windows.size >= this.#sweepAt) this.#retireUnusedWindows();
      window = new UplinkWindow(this, address);
      this.#windows.set(address, window);
    }
    return window;
  }

  #retireUnusedWindows(): void {
    for (const window of this.#windows.values()) {
      window.retired = window.messages === 0 && window.waiters.size === 0;
      if (window.retired) this.#windows.delete(window.address);
    }
    this.#sweepAt = Math.max(MIN_WINDOWS_TO_SWEEP, 2 * this.#windows.size);
  }
}
