import type { MessagePort } from 'node:worker_threads';
import type { PendingMessage } from '../../amqp/send-queue.ts';
import { type Failure, isFailure } from '../../hono/failure.ts';
import { asBuffer, getUint32 } from '../../util/byte-writer.ts';
import { monotonicNow } from '../../util/clock.ts';
import { BATCH_BYTES, type MessageBatch, type OutcomeBatch, RECORD } from './batch.ts';

/** Where the messages for one address go. */
export interface MessageSink {
  offer(pending: PendingMessage, now: number): void;
  /** Resolves when messages for the address could be taken, credit aside. */
  attach(): Promise<Failure | undefined>;
}

class OutcomeWriter {
  readonly #port: MessagePort;
  readonly #slackMs: () => number;
  #accepted: number[] = [];
  #failed: [number, Failure][] = [];
  #spent: ArrayBuffer[] = [];

  constructor(port: MessagePort, slackMs: () => number) {
    this.#port = port;
    this.#slackMs = slackMs;
  }

  add(ticket: number, result: Failure | undefined): void {
    if (this.#accepted.length + this.#failed.length === 0) setImmediate(this.flush);
    if (result === undefined) this.#accepted.push(ticket);
    else this.#failed.push([ticket, result]);
  }

  /** Follows an `add`. */
  giveBack(buffer: ArrayBuffer): void {
    if (buffer.byteLength === BATCH_BYTES) this.#spent.push(buffer);
  }

  readonly flush = (): void => {
    if (this.#accepted.length + this.#failed.length === 0) return;
    const spent = this.#spent;
    const outcomes: OutcomeBatch = { accepted: this.#accepted, failed: this.#failed, spent, slackMs: this.#slackMs() };
    this.#port.postMessage(outcomes, spent);
    this.#spent = [];
    this.#accepted = [];
    this.#failed = [];
  };
}

interface OpenBatch {
  readonly records: MessageBatch['records'];
  readonly outcomes: OutcomeWriter;
  unfinishedBytes: number;
}

class BatchedMessage implements PendingMessage {
  readonly source: Uint8Array;
  readonly start: number;
  readonly end: number;
  readonly awaitsOutcome: boolean;
  readonly #ticket: number;
  readonly #batch: OpenBatch;

  constructor(batch: OpenBatch, at: number) {
    const { records } = batch;
    this.source = records;
    this.start = at + RECORD.message;
    this.end = this.start + getUint32(records, at + RECORD.size);
    this.awaitsOutcome = records[at + RECORD.awaitsOutcome] === 1;
    this.#ticket = getUint32(records, at + RECORD.ticket);
    this.#batch = batch;
  }

  finish(result: Failure | undefined): void {
    const batch = this.#batch;
    batch.outcomes.add(this.#ticket, result);
    batch.unfinishedBytes -= RECORD.message + this.end - this.start;
    if (batch.unfinishedBytes === 0) batch.outcomes.giveBack(batch.records.buffer);
  }
}

/**
 * The receiving end of an `Uplink`. `sinkFor` is asked once per batch and address. The sender's windows bound what
 * a sink can be offered. Returns the function that sends the outcomes so far at once.
 */
export function serveBatches(
  port: MessagePort,
  sinkFor: (address: string) => MessageSink | Failure,
  slackMs = (): number => 0,
): () => void {
  const outcomes = new OutcomeWriter(port, slackMs);
  port.on('message', ({ addresses, records }: MessageBatch) => {
    const sinks = addresses.map((address) => sinkFor(address));
    const batch = { records: asBuffer(records) as typeof records, outcomes, unfinishedBytes: records.length };
    const now = monotonicNow();
    for (let at = 0; at < records.length; ) {
      const sink = sinks[getUint32(records, at + RECORD.address)] as MessageSink | Failure;
      const pending = new BatchedMessage(batch, at);
      if (isFailure(sink)) pending.finish(sink);
      else if (pending.end > pending.start) sink.offer(pending, now);
      else void sink.attach().then((result) => pending.finish(result));
      at = pending.end;
    }
  });
  return outcomes.flush;
}
