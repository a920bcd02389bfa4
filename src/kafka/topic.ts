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
  /** Since when every answer has denied that it exists, if none ever said otherwise. */
  missingSince: number | undefined;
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

  /** What is known of it has not worked for one of its partitions, or for all. */
  get isInDoubt(): boolean {
    return this.problem !== undefined || this.partitions.some(({ isRetrying }) => isRetrying);
  }

  /** The partitions that have records. In this order none starves when a request cannot hold them all. */
  longestWaitingFirst(): Partition[] {
    const since = ({ queue }: Partition): number => queue[0]?.queuedAt ?? 0;
    return this.partitions.filter(({ queue }) => queue.length > 0).sort((a, b) => since(a) - since(b));
  }

  add(entry: QueuedRecord): void {
    this.usedAt = entry.queuedAt;
    const count = this.#layout?.partitions.length ?? 0;
    if (count === 0) this.#unplaced.push(entry);
    else this.partitions[entry.keyHash % count]?.queue.push(entry);
  }

  /** Takes the result of a lookup, which is nothing if that failed. Returns whether every partition has a leader. */
  layOut(told: TopicLayout | undefined, now: number): boolean {
    const isMissing = this.partitions.length === 0 && told?.refusal?.id === 'UNKNOWN_TOPIC_OR_PARTITION';
    this.missingSince = isMissing ? (this.missingSince ?? now) : undefined;
    if (told === undefined) return false;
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
