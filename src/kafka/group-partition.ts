import type { fetchV17 } from '@platformatic/kafka';
import { PartitionCursor } from './partition-cursor.ts';
import type { IncomingRecord } from './record.ts';

export interface RecordPlace {
  readonly topic: string;
  readonly partition: number;
  readonly offset: bigint;
  readonly timestamp: number;
}

export interface GroupHandler {
  /** How far back a partition starts for which the group has no valid offset. */
  readonly lookBackMs: number;
  hasRoom(topic: string): boolean;
  /** The record's offset may be committed once this resolves. It must not reject. */
  take(record: IncomingRecord, place: RecordPlace): Promise<void>;
}

/** One partition in a consumer group: how far it is read, and how far it may be committed. */
export class GroupPartition {
  readonly topic: string;
  readonly cursor: PartitionCursor;
  /** `assigned`: it waits to learn the group's offset. */
  standing: 'foreign' | 'assigned' | 'reading' = 'foreign';
  committed: bigint | undefined;
  readonly #handler: GroupHandler;
  /** In the order of their offsets. */
  readonly #unfinished = new Map<bigint, Promise<void>>();

  constructor(topic: string, index: number, handler: GroupHandler) {
    this.topic = topic;
    this.cursor = new PartitionCursor(index, 0, undefined);
    this.#handler = handler;
  }

  /** Every record before it is finished. */
  get finishedUpTo(): bigint | undefined {
    return this.#unfinished.keys().next().value ?? this.cursor.offset;
  }

  async finished(): Promise<void> {
    await Promise.all(this.#unfinished.values());
  }

  /** If this member has got further than it could commit, as in an outage, it does not go back. */
  start(committed: bigint): void {
    const { cursor } = this;
    this.standing = 'reading';
    this.committed = committed < 0n ? undefined : committed;
    cursor.since = Date.now() - this.#handler.lookBackMs;
    if (committed > (cursor.offset ?? -1n)) cursor.seek(committed);
    for (const offset of this.#unfinished.keys()) if (offset < committed) this.#unfinished.delete(offset);
  }

  /** What finds no room is fetched again later, so a topic that has to wait takes no memory. */
  handOn(answer: fetchV17.FetchResponsePartition): void {
    const { topic, cursor } = this;
    cursor.since = Date.now() - this.#handler.lookBackMs;
    for (const [record, offset, timestamp] of cursor.advance(answer)) {
      if (!this.#handler.hasRoom(topic)) {
        cursor.seek(offset);
        return;
      }
      const taken = this.#handler.take(record, { topic, partition: cursor.index, offset, timestamp });
      this.#unfinished.set(
        offset,
        taken.then(() => void this.#unfinished.delete(offset)),
      );
    }
  }
}
