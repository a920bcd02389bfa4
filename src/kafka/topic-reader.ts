import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Broker,
  FetchIsolationLevels,
  type fetchV17,
  IS_CONTROL,
  type KafkaRecord,
  type listOffsetsV9,
} from '@platformatic/kafka';
import { monotonicNow } from '../util/clock.ts';
import { Cluster, causeOf, refusalOf, type TopicLayout, throwIfRefused } from './cluster.ts';
import type { ClientHealth } from './health.ts';
import type { ClientConfig } from './properties.ts';
import type { IncomingRecord } from './record.ts';

const RETRY_MS = 250;
/** A topic that is being created, or is changing its leader, fails for a moment. */
const TOLERATED_FAILURES = 8;
const SLOW_RETRY_MS = 1000;
const POLL_MS = 500;
const FETCH_BYTES = 1024 * 1024;
/** Later versions name a topic by its id. */
const LAST_FETCH_BY_NAME = 12;
const UNKNOWN = -1;
const LATEST = -1n;
const { READ_UNCOMMITTED } = FetchIsolationLevels;

export interface TopicHandler {
  readonly topic: string;
  /** Called while the topic does not exist. Without it, the broker is left to create it, or someone else is. */
  create?(): Promise<void>;
  /** Reading goes on when the result resolves. */
  take(record: IncomingRecord): Promise<void> | void;
}

/**
 * Reads every partition of a topic, from the time at which it was made. No other reader shares the work, so it
 * needs no consumer group. It has connections of its own, because a fetch holds one while it waits.
 */
export class TopicReader {
  readonly health: ClientHealth;
  readonly #cluster: Cluster;
  readonly #subject: TopicHandler;
  readonly #stopping = new AbortController();
  readonly #done: Promise<void>;
  /** The next offset of each partition. */
  readonly #positions = new Map<number, bigint>();
  #layout: TopicLayout | undefined;
  #failures = 0;
  /** Where a partition without a position starts: not at its beginning, or old commands would be delivered again. */
  #since = Date.now();

  constructor(config: ClientConfig, health: ClientHealth, subject: TopicHandler) {
    this.health = health;
    this.#cluster = new Cluster(config);
    this.#subject = subject;
    this.#done = this.#run();
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    await this.#cluster.close();
    await this.#done;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await this.#follow();
      } catch (error) {
        const persists = ++this.#failures > TOLERATED_FAILURES;
        if (persists && !signal.aborted) this.health.report(causeOf(error));
        await sleep(persists ? SLOW_RETRY_MS : RETRY_MS, undefined, { signal }).catch(() => {});
      }
    }
  }

  /** Reads until the topic's layout is old or proves wrong. */
  async #follow(): Promise<void> {
    const layout = await this.#describe();
    const { id, leaders } = layout;
    const known = this.#layout;
    // In a rolling upgrade, only some brokers give the id.
    if (known === undefined || (id && known.id && id !== known.id)) this.#positions.clear();
    else for (let added = known.leaders.length; added < leaders.length; added++) this.#positions.set(added, 0n);
    this.#layout = { ...layout, id: id ?? known?.id };
    const byLeader = Map.groupBy(leaders.keys(), (partition) => leaders[partition]);
    const oldAt = monotonicNow() + this.#cluster.config.metadataMaxAgeMs;
    while (monotonicNow() < oldAt) {
      const askedAt = Date.now();
      const polls = byLeader.entries().map(([leader, partitions]) => this.#poll(leader, id, partitions));
      for (const poll of await Promise.allSettled(polls)) if (poll.status === 'rejected') throw poll.reason;
      this.#since = askedAt;
      this.#failures = 0;
      this.health.report(undefined);
    }
  }

  async #describe(): Promise<TopicLayout> {
    const { topic, create } = this.#subject;
    const layout = (await this.#cluster.describe([topic], create === undefined)).get(topic);
    if (layout?.refusal?.id === 'UNKNOWN_TOPIC_OR_PARTITION') await create?.();
    if (!layout?.leaders.length) throw new Error(`${topic}: ${layout?.refusal?.id ?? 'no partitions'}`);
    return layout;
  }

  async #poll(leader: Broker | undefined, id: string | undefined, indexes: number[]): Promise<void> {
    if (leader === undefined) throw new Error('LEADER_NOT_AVAILABLE');
    const partitions: fetchV17.FetchRequestPartition[] = [];
    for (const partition of indexes) {
      const fetchOffset = this.#positions.get(partition) ?? (await this.#seek(leader, partition));
      const epochs = { currentLeaderEpoch: UNKNOWN, lastFetchedEpoch: UNKNOWN };
      partitions.push({ partition, fetchOffset, partitionMaxBytes: FETCH_BYTES, ...epochs });
    }
    const api = await this.#cluster.negotiate<fetchV17.FetchRequest, fetchV17.FetchResponse>(
      leader,
      'Fetch',
      id ? undefined : LAST_FETCH_BY_NAME,
    );
    const topicId = id && api.version > LAST_FETCH_BY_NAME ? id : this.#subject.topic;
    const noSession = [0, UNKNOWN] as const;
    const { errorCode, responses } = await this.#cluster.ask(
      leader,
      api,
      ...([POLL_MS, 1, FETCH_BYTES, READ_UNCOMMITTED, ...noSession] as const),
      [{ topicId, partitions }],
      [],
      '',
    );
    throwIfRefused(errorCode);
    const fetched = responses.flatMap((response) => response.partitions);
    for (const partition of fetched) await this.#deliver(partition);
    for (const partition of fetched) throwIfRefused(partition.errorCode);
  }

  async #deliver({ partitionIndex, errorCode, records: batches }: fetchV17.FetchResponsePartition): Promise<void> {
    // The first batch can begin before the offset that was asked for.
    const wanted = this.#positions.get(partitionIndex) ?? 0n;
    if (refusalOf(errorCode)?.id === 'OFFSET_OUT_OF_RANGE') this.#positions.delete(partitionIndex);
    for (const { firstOffset, lastOffsetDelta, attributes, records } of batches ?? []) {
      this.#positions.set(partitionIndex, firstOffset + BigInt(lastOffsetDelta + 1));
      if (attributes & IS_CONTROL) continue;
      for (const record of records) {
        if (firstOffset + BigInt(record.offsetDelta) >= wanted) await this.#subject.take(incoming(record));
      }
    }
  }

  async #seek(leader: Broker, partitionIndex: number): Promise<bigint> {
    const offsetAt = async (timestamp: bigint): Promise<bigint> => {
      const partitions = [{ partitionIndex, currentLeaderEpoch: UNKNOWN, timestamp }];
      const { topics } = await this.#cluster.ask<listOffsetsV9.ListOffsetsRequest, listOffsetsV9.ListOffsetsResponse>(
        leader,
        'ListOffsets',
        UNKNOWN,
        READ_UNCOMMITTED,
        [{ name: this.#subject.topic, partitions }],
      );
      const { errorCode = UNKNOWN, offset = LATEST } = topics[0]?.partitions[0] ?? {};
      throwIfRefused(errorCode);
      return offset;
    };
    // The end is asked for first, so that a record that arrives between the two answers is not skipped.
    const end = await offsetAt(LATEST);
    const first = await offsetAt(BigInt(this.#since));
    const position = first < 0n || first > end ? end : first;
    this.#positions.set(partitionIndex, position);
    return position;
  }
}

function incoming({ key, value, headers }: KafkaRecord): IncomingRecord {
  const present = headers.flatMap(([name, content]) => (name && content ? [[name.toString(), content] as const] : []));
  return { key: key ?? undefined, value: value ?? undefined, headers: new Map(present) };
}
