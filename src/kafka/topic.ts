import { murmur2 } from '@platformatic/kafka';
import { type Failure, failure } from '../hono/failure.ts';
import { asBuffer } from '../util/byte-writer.ts';
import { monotonicNow } from '../util/clock.ts';
import { type BatchTools, countOlder, Partition, type QueuedRecord } from './partition.ts';
import { newestLayout, type TopicLayout } from './topic-layout.ts';

/** As Kafka's Java client chooses, so that a device stays on the partition that Hono gave it. */
export function hashOfKey(key: string | Uint8Array): number {
  return murmur2(typeof key === 'string' ? key : asBuffer(key)) & 0x7fffffff;
}

/** The records for one topic. Each topic waits and fails by itself. */
export class Topic {
  readonly name: string;
  readonly partitions: Partition[] = [];
  usedAt = monotonicNow();
  /** When its leaders should be looked up again. */
  lookUpAt = 0;
  /** Why the last attempt to look it up or write to it failed, if it did. */
  problem: string | undefined;
  readonly #tools: BatchTools;
  /** What waits until the number of partitions is known. */
  readonly #unplaced: QueuedRecord[] = [];
  /** It has fewer than `partitions` if the topic was created anew with fewer. */
  #layout: TopicLayout | undefined;

  constructor(name: string, tools: BatchTools) {
    this.name = name;
    this.#tools = tools;
  }

  get depth(): number {
    return this.partitions.reduce((sum, { queue }) => sum + queue.length, this.#unplaced.length);
  }

  /** The brokers deny that it exists, and never said otherwise. */
  get isMissing(): boolean {
    return this.partitions.length === 0 && this.problem === 'UNKNOWN_TOPIC_OR_PARTITION';
  }

  /** What is known of it has not worked for one of its partitions, or for all. */
  get isInDoubt(): boolean {
    return this.problem !== undefined || this.partitions.some(({ isRetrying }) => isRetrying);
  }

  add(entry: QueuedRecord): void {
    this.usedAt = entry.queuedAt;
    const count = this.#layout?.partitions.length ?? 0;
    if (count === 0) this.#unplaced.push(entry);
    else this.partitions[entry.keyHash % count]?.queue.push(entry);
  }

  /** Returns whether every partition has a leader. */
  layOut(told: TopicLayout): boolean {
    const { refusal } = told;
    if (refusal !== undefined) {
      this.problem = refusal.id;
      const cause = (): Failure => failure('link-refused', `Kafka refuses the topic ${this.name}: ${refusal.id}`);
      if (!refusal.canRetry) this.expire(Number.POSITIVE_INFINITY, cause);
      return false;
    }
    this.#layout = newestLayout(this.#layout, told);
    const leaders = this.#layout.partitions.map(({ leader }) => leader);
    while (this.partitions.length < leaders.length) {
      this.partitions.push(new Partition(this.name, this.partitions.length, this.#tools));
    }
    for (const [index, partition] of this.partitions.entries()) partition.leader = leaders[index];
    for (const entry of this.#unplaced.splice(0)) this.add(entry);
    const isLed = leaders.length > 0 && !leaders.includes(undefined);
    if (!isLed) this.problem = 'LEADER_NOT_AVAILABLE';
    return isLed;
  }

  /** Fails what was made before `time`. */
  expire(time: number, cause: () => Failure): void {
    const expired = this.#unplaced.splice(0, countOlder(this.#unplaced, time));
    const result = expired.length > 0 ? cause() : undefined;
    for (const entry of expired) entry.finish(result);
    for (const partition of this.partitions) partition.expire(time, cause);
  }
}
