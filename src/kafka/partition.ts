import type { Broker } from '@platformatic/kafka';
import { type Failure, failure } from '../hono/failure.ts';
import type { BrokerError } from './errors.ts';
import {
  type AddressedBatch,
  type EncodedRecord,
  type ProducerSequence,
  RECORD_OVERHEAD,
  type RecordEncoder,
  roomForRecords,
  sizeOfPart,
} from './record-batch.ts';
import type { Sequences } from './sequences.ts';

export const RETRY_MS = 100;
const BATCH_BYTES = 256 * 1024;
/** Each try of a larger batch can cost a refusal and a producer epoch. */
const GROW_AFTER_MS = 5000;
const TOO_LARGE = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'];
const OUT_OF_STEP = ['OUT_OF_ORDER_SEQUENCE_NUMBER', 'UNKNOWN_PRODUCER_ID', 'INVALID_PRODUCER_EPOCH'];

export interface QueuedRecord extends EncodedRecord {
  /** On the monotonic clock. */
  readonly queuedAt: number;
  /** The key itself may be a view of a buffer that is used again. */
  readonly keyHash: number;
  /** Called exactly once. */
  finish(result: Failure | undefined): void;
}

/** The first `count` entries of a partition's queue. Every retry sends the same bytes. */
export interface Batch extends AddressedBatch {
  readonly count: number;
  readonly stamp: ProducerSequence;
}

export interface BatchTools {
  readonly encoder: RecordEncoder;
  readonly sequences: Sequences;
  /** The most that one batch may take in a request. */
  readonly maxPartBytes: number;
}

/** How many entries at the head of `queue` were made before `time`. */
export function countOlder(queue: readonly QueuedRecord[], time: number): number {
  const firstYoung = queue.findIndex((entry) => entry.queuedAt >= time);
  return firstYoung < 0 ? queue.length : firstYoung;
}

/** The records for one partition. One batch is under way at a time, which keeps them in order through retries. */
export class Partition {
  leader: Broker | undefined;
  readonly queue: QueuedRecord[] = [];
  readonly #topic: string;
  readonly #index: number;
  readonly #tools: BatchTools;
  #batchBytes = BATCH_BYTES;
  #resizedAt = 0;
  #batch: Batch | undefined;
  #wasSent = false;
  #awaitsAnswer = false;
  #retryAt = 0;

  constructor(topic: string, index: number, tools: BatchTools) {
    this.#topic = topic;
    this.#index = index;
    this.#tools = tools;
  }

  get isRetrying(): boolean {
    return this.#batch !== undefined && this.#wasSent && !this.#awaitsAnswer;
  }

  /** The batch to send now, if there is one that takes at most `room` in a request. `settle` must follow. */
  take(now: number, room: number): Batch | undefined {
    if (this.#awaitsAnswer || this.queue.length === 0 || now < this.#retryAt) return undefined;
    this.#batch ??= this.#build();
    if (this.#batch === undefined || sizeOfPart(this.#batch) > room) return undefined;
    this.#wasSent = this.#awaitsAnswer = true;
    return this.#batch;
  }

  settle(batch: Batch, refusal: BrokerError | undefined, now: number): void {
    this.#awaitsAnswer = false;
    // It expired while the broker had it.
    if (batch !== this.#batch) return;
    // The broker has stored the batch, too long ago to recall its offset.
    if (refusal === undefined || refusal.id === 'DUPLICATE_SEQUENCE_NUMBER') {
      this.#batch = undefined;
      if (now - this.#resizedAt >= GROW_AFTER_MS) this.#resize(this.#batchBytes * 2, now);
      this.#finish(batch.count, undefined);
    } else if (TOO_LARGE.includes(refusal.id) && batch.count > 1) {
      this.#resize(Math.min(this.#batchBytes, batch.bytes.length) / 2, now);
      this.#abandonBatch();
    } else if (OUT_OF_STEP.includes(refusal.id)) {
      this.#retryAt = now + RETRY_MS;
      this.#abandonBatch();
    } else if (refusal.canRetry) {
      this.#retryAt = now + RETRY_MS;
    } else {
      this.#abandonBatch();
      this.#finish(batch.count, failure('message-rejected', `Kafka refuses it for ${this.#topic}: ${refusal.id}`, 503));
    }
  }

  /** Fails what was made before `time`, along with the rest of its batch. */
  expire(time: number, cause: () => Failure): void {
    const older = countOlder(this.queue, time);
    if (older === 0) return;
    const count = Math.max(older, this.#batch?.count ?? 0);
    this.#abandonBatch();
    this.#finish(count, cause());
  }

  #build(): Batch | undefined {
    const room = roomForRecords(this.#tools.maxPartBytes, this.#topic);
    const limit = Math.min(this.#batchBytes, room);
    let size = 0;
    const firstLeftOut = this.queue.findIndex(({ content }, at) => {
      size += content.length + RECORD_OVERHEAD;
      return at > 0 && size > limit;
    });
    const count = firstLeftOut < 0 ? this.queue.length : firstLeftOut;
    const stamp = this.#tools.sequences.take(`${this.#topic}:${this.#index}`, count);
    if (stamp === undefined) return undefined;
    const bytes = this.#tools.encoder.batch(this.queue.slice(0, count), stamp, room);
    this.#wasSent = false;
    return { topic: this.#topic, partition: this.#index, bytes, count, stamp };
  }

  #resize(bytes: number, now: number): void {
    this.#batchBytes = Math.min(Math.ceil(bytes), BATCH_BYTES);
    this.#resizedAt = now;
  }

  #abandonBatch(): void {
    if (this.#batch) this.#tools.sequences.abandon(this.#batch.stamp);
    this.#batch = undefined;
  }

  #finish(count: number, result: Failure | undefined): void {
    for (const entry of this.queue.splice(0, count)) entry.finish(result);
  }
}
