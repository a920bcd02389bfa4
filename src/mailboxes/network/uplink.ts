import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { type Failure, failure } from '../../hono/failure.ts';
import type { ByteWriter } from '../../util/byte-writer.ts';
import { monotonicNow, type Time } from '../../util/clock.ts';
import { TransientMap } from '../../util/transient-map.ts';
import { type MessageBatch, type OutcomeBatch, RUN_KIND, type RunKind } from './batch.ts';
import { BatchWriter } from './batch-writer.ts';
import type { OutcomeListener, SendWindow, Template, WindowWaiter } from './send-window.ts';
import { SentBatch } from './sent-batch.ts';

const WINDOW_MESSAGES = 8192;
const WINDOW_BYTES = 8 * 1024 * 1024;
/** Beyond this in all windows together, each is down to `MIN_WINDOW_MESSAGES`. */
const TOTAL_BYTES = 64 * 1024 * 1024;
const MIN_WINDOW_MESSAGES = 16;
/** The adapter's own messages cannot be slowed at a socket, so they may overdraw a window this far. */
const OVERDRAFT_MESSAGES = 65_536;
const MIN_WINDOWS_TO_SWEEP = 4096;
const MAX_BATCH_ID = 2 ** 30;
const NOTHING = new Uint8Array(0);

class UplinkWindow implements SendWindow {
  readonly address: string;
  readonly waiters = new Set<WindowWaiter>();
  retired = false;
  messages = 0;
  bytes = 0;
  /** Stands for the address in batches, once the peer has been told. */
  readonly number: number;
  isNamed = false;
  readonly #uplink: Uplink;

  constructor(uplink: Uplink, address: string, number: number) {
    this.#uplink = uplink;
    this.number = number;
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
    const kind = awaitsOutcome ? RUN_KIND.awaited : RUN_KIND.unawaited;
    // A retired window's number may stand for another address by now.
    const window = this.retired ? this.#uplink.window(this.address) : this;
    const out = this.#uplink.beginMessage(window, listener, kind, template.size + end - start);
    template.write(out, payload, start, end, time);
  }
}

/** The sending end of the data path to a downstream or Kafka actor. */
export class Uplink {
  /** Bytes that have no outcome yet. */
  bytes = 0;
  /** Messages that have no outcome yet. */
  depth = 0;
  readonly #peerName: string;
  readonly #afterOutcomes: (() => void) | undefined;
  readonly #windows = new Map<string, UplinkWindow>();
  readonly #freeNumbers: number[] = [];
  readonly #writer = new BatchWriter();
  readonly #batches = new TransientMap<number, SentBatch<UplinkWindow>>();
  readonly #windowsToWake = new Map<UplinkWindow, Failure | undefined>();
  /** The one that is being written. */
  #batch: SentBatch<UplinkWindow> | undefined;
  #newAddresses: [number, string][] = [];
  #lastBatchId = 0;
  #flushScheduled = false;
  #sweepAt = MIN_WINDOWS_TO_SWEEP;
  #port: MessagePort | undefined;

  /** `afterOutcomes` runs after each batch of them. */
  constructor(peerName: string, afterOutcomes?: () => void) {
    this.#peerName = peerName;
    this.#afterOutcomes = afterOutcomes;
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
    if (this.#batch !== undefined) this.#takeBatch(this.#batch);
    for (const window of this.#windows.values()) window.isNamed = false;
    const cause = failure('actor-unavailable', `the ${this.#peerName} actor is not running`);
    const failed = Array.from(this.#batches.values(), ({ id, count }) => [id, 0, count, cause] as const);
    this.#settle([[], failed, []]);
  }

  window(address: string): UplinkWindow {
    let window = this.#windows.get(address);
    if (window === undefined) {
      if (this.#windows.size >= this.#sweepAt) this.#retireUnusedWindows();
      window = new UplinkWindow(this, address, this.#freeNumbers.pop() ?? this.#windows.size);
      this.#windows.set(address, window);
    }
    return window;
  }

  /** Resolves to nothing if the network accepted the encoded message, which is copied at once. */
  send(address: string, message: Uint8Array): Promise<Failure | undefined> {
    return this.#sendOwn(address, RUN_KIND.awaited, message);
  }

  /** Resolves to nothing when the link to the address is attached. */
  attach(address: string): Promise<Failure | undefined> {
    return this.#sendOwn(address, RUN_KIND.attach, NOTHING);
  }

  /** For its windows. The caller appends `size` bytes. */
  beginMessage(window: UplinkWindow, listener: OutcomeListener, kind: RunKind, size: number): ByteWriter {
    if (!this.#writer.hasRoomFor(size)) this.#post();
    (this.#batch ?? this.#beginBatch()).add(window, listener, size);
    window.messages++;
    window.bytes += size;
    this.depth++;
    this.bytes += size;
    if (!window.isNamed) this.#newAddresses.push([window.number, window.address]);
    window.isNamed = true;
    return this.#writer.beginMessage(window.number, kind, size);
  }

  readonly flush = (): void => {
    if (!this.#flushScheduled) return;
    this.#flushScheduled = false;
    if (this.#port === undefined) this.close();
    else this.#post();
  };

  /** Handles the outcomes that have come, without a turn of the event loop. */
  takeOutcomes(): void {
    while (this.#port !== undefined && this.depth > 0) {
      const received = receiveMessageOnPort(this.#port);
      if (received === undefined) return;
      this.#settle(received.message as OutcomeBatch);
    }
  }

  #sendOwn(address: string, kind: RunKind, message: Uint8Array): Promise<Failure | undefined> {
    const window = this.window(address);
    if (window.messages >= OVERDRAFT_MESSAGES)
      return Promise.resolve(failure('no-credit', `${address} is too far behind`));
    return new Promise((settle) => this.beginMessage(window, { settle }, kind, message.length).append(message));
  }

  #beginBatch(): SentBatch<UplinkWindow> {
    do this.#lastBatchId = (this.#lastBatchId + 1) % MAX_BATCH_ID;
    while (this.#batches.has(this.#lastBatchId));
    this.#batch = new SentBatch(this.#lastBatchId, this.#release);
    this.#batches.set(this.#batch.id, this.#batch);
    if (!this.#flushScheduled) setImmediate(this.flush);
    this.#flushScheduled = true;
    return this.#batch;
  }

  #post(): void {
    if (this.#batch === undefined || this.#port === undefined) return;
    const batch = this.#takeBatch(this.#batch);
    this.#port.postMessage(batch, [batch[2].buffer]);
  }

  #takeBatch({ id, count }: SentBatch<UplinkWindow>): MessageBatch {
    const newAddresses = this.#newAddresses;
    this.#newAddresses = [];
    this.#batch = undefined;
    return [id, count, this.#writer.take(), newAddresses];
  }

  #settle([accepted, failed, spent]: OutcomeBatch): void {
    for (const buffer of spent) this.#writer.reuse(buffer);
    const now = monotonicNow();
    for (let at = 0; at < accepted.length; at += 3) {
      this.#settleSome(accepted[at] as number, accepted[at + 1] as number, accepted[at + 2] as number, undefined, now);
    }
    for (const [id, index, count, cause] of failed) this.#settleSome(id, index, count, cause, now);
    this.#afterOutcomes?.();
    // Clearing a map allocates a new table, even if it is empty.
    if (this.#windowsToWake.size === 0) return;
    for (const [window, cause] of this.#windowsToWake) this.#wake(window, cause);
    this.#windowsToWake.clear();
  }

  #settleSome(batchId: number, first: number, count: number, result: Failure | undefined, now: number): void {
    const batch = this.#batches.get(batchId) as SentBatch<UplinkWindow>;
    batch.settle(first, count, result, now);
    if (batch.isSettled) this.#batches.delete(batchId);
  }

  readonly #release = (window: UplinkWindow, messages: number, bytes: number, result?: Failure): void => {
    window.messages -= messages;
    window.bytes -= bytes;
    this.depth -= messages;
    this.bytes -= bytes;
    // Whoever waits behind messages that found no credit has waited for the same credit.
    if (window.waiters.size > 0) this.#windowsToWake.set(window, result?.reason === 'no-credit' ? result : undefined);
  };

  #wake(window: UplinkWindow, cause: Failure | undefined): void {
    let turns = window.waiters.size;
    for (const waiter of window.waiters) {
      if (turns-- === 0 || (cause === undefined && !window.hasRoom)) return;
      window.waiters.delete(waiter);
      waiter.windowOpened(cause);
    }
  }

  #retireUnusedWindows(): void {
    for (const window of this.#windows.values()) {
      window.retired = window.messages === 0 && window.waiters.size === 0;
      if (!window.retired) continue;
      this.#windows.delete(window.address);
      this.#freeNumbers.push(window.number);
    }
    this.#sweepAt = Math.max(MIN_WINDOWS_TO_SWEEP, 2 * this.#windows.size);
  }
}
