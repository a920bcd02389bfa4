import type { MessagePort } from 'node:worker_threads';
import type { MessageRun } from '../../amqp/message-run.ts';
import { type Failure, isFailure } from '../../hono/failure.ts';
import { asBuffer, getUint32, putUint32 } from '../../util/byte-writer.ts';
import { monotonicNow } from '../../util/clock.ts';
import { BATCH_BYTES, type MessageBatch, type OutcomeBatch, RUN, RUN_KIND } from './batch.ts';

/** Where the messages for one address go. */
export interface MessageSink {
  offer(run: MessageRun, now: number): void;
  /** Resolves when messages for the address could be taken, credit aside. */
  attach(): Promise<Failure | undefined>;
}

class OutcomeWriter {
  readonly #port: MessagePort;
  #accepted: number[] = [];
  #failed: OutcomeBatch[1][number][] = [];
  #spent: ArrayBuffer[] = [];

  constructor(port: MessagePort) {
    this.#port = port;
  }

  add(batchId: number, index: number, count: number, result: Failure | undefined): void {
    const accepted = this.#accepted;
    const last = accepted.length - 3;
    if (accepted.length + this.#failed.length === 0) setImmediate(this.#flush);
    if (result !== undefined) this.#failed.push([batchId, index, count, result]);
    else if (last >= 0 && accepted[last] === batchId && index - (accepted[last + 1] as number) === accepted[last + 2]) {
      (accepted[last + 2] as number) += count;
    } else accepted.push(batchId, index, count);
  }

  /** Follows an `add`. */
  giveBack(buffer: ArrayBuffer): void {
    if (buffer.byteLength === BATCH_BYTES) this.#spent.push(buffer);
  }

  readonly #flush = (): void => {
    const outcomes: OutcomeBatch = [this.#accepted, this.#failed, this.#spent];
    this.#port.postMessage(outcomes, this.#spent);
    this.#spent = [];
    this.#accepted = [];
    this.#failed = [];
  };
}

interface OpenBatch {
  readonly id: number;
  readonly records: Uint8Array<ArrayBuffer>;
  readonly outcomes: OutcomeWriter;
  unfinished: number;
}

class BatchedRun implements MessageRun {
  readonly source: Uint8Array;
  readonly start: number;
  readonly end: number;
  readonly count: number;
  readonly largest: number;
  readonly awaitsOutcome: boolean;
  readonly #batch: OpenBatch;
  /** Its first message's place in the batch. */
  readonly #first: number;

  constructor(batch: OpenBatch, start: number, first: number) {
    const { records } = batch;
    this.source = records;
    this.start = start;
    this.end = getUint32(records, start + RUN.end);
    this.count = getUint32(records, start + RUN.count);
    this.largest = getUint32(records, start + RUN.largest);
    this.awaitsOutcome = records[start + RUN.kind] === RUN_KIND.awaited;
    this.#batch = batch;
    this.#first = first;
  }

  finish(index: number, count: number, result: Failure | undefined): void {
    const batch = this.#batch;
    batch.outcomes.add(batch.id, this.#first + index, count, result);
    batch.unfinished -= count;
    if (batch.unfinished === 0) batch.outcomes.giveBack(batch.records.buffer);
  }

  /** Windows count only a run's own bytes, so a small one must not keep its whole batch. */
  forLongWait(): MessageRun {
    const batch = this.#batch;
    if (2 * (this.end - this.start) >= batch.records.buffer.byteLength) return this;
    const records = asBuffer(new Uint8Array(this.source.subarray(this.start, this.end))) as OpenBatch['records'];
    putUint32(records, RUN.end, records.length);
    batch.unfinished -= this.count;
    return new BatchedRun({ ...batch, records, unfinished: this.count }, 0, this.#first);
  }
}

/**
 * The receiving end of an `Uplink`. `sinkFor` is asked for each run. The sender's windows bound what a sink can be
 * offered.
 */
export function serveBatches(port: MessagePort, sinkFor: (address: string) => MessageSink | Failure): void {
  const outcomes = new OutcomeWriter(port);
  const addresses: string[] = [];
  port.on('message', ([id, count, records, newAddresses]: MessageBatch) => {
    for (const [number, address] of newAddresses) addresses[number] = address;
    const batch = { id, records: asBuffer(records) as typeof records, outcomes, unfinished: count };
    const now = monotonicNow();
    for (let at = 0, index = 0; index < count; ) {
      const sink = sinkFor(addresses[getUint32(records, at + RUN.address)] as string);
      const run = new BatchedRun(batch, at, index);
      if (isFailure(sink)) run.finish(0, run.count, sink);
      else if (records[at + RUN.kind] === RUN_KIND.attach) void attach(sink, run);
      else sink.offer(run, now);
      at = run.end;
      index += run.count;
    }
  });
}

async function attach(sink: MessageSink, run: MessageRun): Promise<void> {
  run.finish(0, run.count, await sink.attach());
}
