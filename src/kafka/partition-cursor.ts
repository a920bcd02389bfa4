import { type fetchV17, IS_CONTROL, type KafkaRecord } from '@platformatic/kafka';
import { refusalOf } from './errors.ts';
import { offsetSince, type TopicAtLeader, UNKNOWN, type WantedPartition } from './partition-fetch.ts';
import type { IncomingRecord } from './record.ts';

/** The bit of a batch's attributes that says that the broker has set its time. */
const LOG_APPEND_TIME = 0b1000;

/** How far one partition has been read. */
export class PartitionCursor {
  readonly index: number;
  /** One that has failed waits for the next lookup of its leader. */
  state: 'due' | 'polled' | 'failed' = 'due';
  /** Whether its last poll succeeded. */
  works = false;
  /** Where it goes on if its offset is unknown: not at the beginning, or old commands would be delivered again. */
  since: number;
  #offset: bigint | undefined;
  /** The leader epoch of the last batch. By it, a leader can tell that its log has been cut back since. */
  #epoch = UNKNOWN;

  constructor(index: number, since: number, offset: bigint | undefined) {
    this.index = index;
    this.since = since;
    this.#offset = offset;
  }

  get offset(): bigint | undefined {
    return this.#offset;
  }

  seek(offset: bigint): void {
    this.#moveTo(offset, UNKNOWN);
  }

  /** Without `currentLeaderEpoch`, a broker that no longer leads would go on serving its own copy. */
  async wanted(topic: TopicAtLeader, currentLeaderEpoch: number): Promise<WantedPartition> {
    this.#offset ??= await offsetSince(topic, { partitionIndex: this.index, currentLeaderEpoch }, this.since);
    return { partition: this.index, fetchOffset: this.#offset, currentLeaderEpoch, lastFetchedEpoch: this.#epoch };
  }

  /** Moves on over a leader's answer, and yields the records that are new, with their offsets and times. */
  *advance({
    errorCode,
    divergingEpoch,
    records: batches,
  }: fetchV17.FetchResponsePartition): Generator<[IncomingRecord, bigint, number]> {
    // The first batch can begin before the offset that was asked for.
    const wanted = this.#offset ?? 0n;
    if (refusalOf(errorCode)?.id === 'OFFSET_OUT_OF_RANGE') this.#moveTo(undefined, UNKNOWN);
    else if (divergingEpoch && divergingEpoch.endOffset >= 0n) {
      this.#moveTo(divergingEpoch.endOffset < wanted ? divergingEpoch.endOffset : wanted, divergingEpoch.epoch);
    }
    for (const batch of batches ?? []) {
      const { firstOffset, lastOffsetDelta, partitionLeaderEpoch, attributes, records } = batch;
      this.#moveTo(firstOffset + BigInt(lastOffsetDelta + 1), partitionLeaderEpoch);
      if (attributes & IS_CONTROL) continue;
      for (const record of records) {
        const offset = firstOffset + BigInt(record.offsetDelta);
        const time = attributes & LOG_APPEND_TIME ? batch.maxTimestamp : batch.firstTimestamp + record.timestampDelta;
        if (offset >= wanted) yield [incoming(record), offset, Number(time)];
      }
    }
  }

  #moveTo(offset: bigint | undefined, epoch: number): void {
    this.#offset = offset;
    this.#epoch = epoch;
  }
}

function incoming({ key, value, headers }: KafkaRecord): IncomingRecord {
  const present = headers.flatMap(([name, content]) => (name && content ? [[name.toString(), content] as const] : []));
  return { key: key ?? undefined, value: value ?? undefined, headers: new Map(present) };
}
