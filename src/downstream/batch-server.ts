import type { MessagePort } from 'node:worker_threads';
import type { Parcel } from '../amqp/outbox.ts';
import { type Failure, isFailure } from '../protocol/failure.ts';
import { getUint32 } from '../util/byte-writer.ts';
import { type MessageBatch, type OutcomeBatch, RECORD } from './batch.ts';

/** Where the messages for one address go. */
export interface ParcelSink {
  offer(parcel: Parcel, now: number): void;
  /** Resolves when messages for the address could be taken, credit aside. */
  attach(): Promise<Failure | undefined>;
}

class OutcomeWriter {
  readonly #port: MessagePort;
  #accepted: number[] = [];
  #failed: [number, Failure][] = [];

  constructor(port: MessagePort) {
    this.#port = port;
  }

  add(ticket: number, result: Failure | undefined): void {
    if (this.#accepted.length + this.#failed.length === 0) setImmediate(this.#flush);
    if (result === undefined) this.#accepted.push(ticket);
    else this.#failed.push([ticket, result]);
  }

  readonly #flush = (): void => {
    this.#port.postMessage({ accepted: this.#accepted, failed: this.#failed } satisfies OutcomeBatch);
    this.#accepted = [];
    this.#failed = [];
  };
}

class BatchedParcel implements Parcel {
  readonly source: Uint8Array;
  readonly start: number;
  readonly end: number;
  readonly awaitsOutcome: boolean;
  readonly #ticket: number;
  readonly #outcomes: OutcomeWriter;

  constructor(records: Uint8Array, at: number, outcomes: OutcomeWriter) {
    this.source = records;
    this.start = at + RECORD.message;
    this.end = this.start + getUint32(records, at + RECORD.size);
    this.awaitsOutcome = records[at + RECORD.awaitsOutcome] === 1;
    this.#ticket = getUint32(records, at + RECORD.ticket);
    this.#outcomes = outcomes;
  }

  finish(result: Failure | undefined): void {
    this.#outcomes.add(this.#ticket, result);
  }
}

/**
 * The receiving end of an `Uplink`. `sinkFor` is asked once per batch and address. The sender's windows bound what
 * a sink can be offered.
 */
export function serveBatches(port: MessagePort, sinkFor: (address: string) => ParcelSink | Failure): void {
  const outcomes = new OutcomeWriter(port);
  port.on('message', ({ addresses, records }: MessageBatch) => {
    const sinks = addresses.map((address) => sinkFor(address));
    const now = Date.now();
    for (let at = 0; at < records.length; ) {
      const sink = sinks[getUint32(records, at + RECORD.address)] as ParcelSink | Failure;
      const parcel = new BatchedParcel(records, at, outcomes);
      if (isFailure(sink)) parcel.finish(sink);
      else if (parcel.end > parcel.start) sink.offer(parcel, now);
      else void sink.attach().then((result) => parcel.finish(result));
      at = parcel.end;
    }
  });
}
