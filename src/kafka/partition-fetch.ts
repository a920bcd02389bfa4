// The requests that read partitions from one leader.
import { type Broker, FetchIsolationLevels, type fetchV17, type listOffsetsV9 } from '@platformatic/kafka';
import type { Cluster } from './cluster.ts';
import { throwIfRefused } from './errors.ts';

export const UNKNOWN = -1;
export const POLL_MS = 500;
const FETCH_BYTES = 1024 * 1024;
/** Later versions name a topic by its id. */
const LAST_FETCH_BY_NAME = 12;
const LATEST = -1n;
const { READ_UNCOMMITTED } = FetchIsolationLevels;

export interface TopicAtLeader {
  readonly cluster: Cluster;
  readonly leader: Broker;
  readonly name: string;
  readonly id: string | undefined;
}

export type WantedPartition = Omit<fetchV17.FetchRequestPartition, 'partitionMaxBytes'>;

export interface WantedTopic extends Pick<TopicAtLeader, 'name' | 'id'> {
  readonly partitions: readonly WantedPartition[];
}

/** It waits a moment for records, and gives the answers by topic. Their error codes are the caller's to check. */
export async function fetchTopics(
  cluster: Cluster,
  leader: Broker,
  wanted: readonly WantedTopic[],
  { waitMs = POLL_MS, partitionMaxBytes = FETCH_BYTES } = {},
): Promise<Map<string | undefined, fetchV17.FetchResponsePartition[]>> {
  const newest = wanted.every(({ id }) => id) ? undefined : LAST_FETCH_BY_NAME;
  const api = await cluster.negotiate<fetchV17.FetchRequest, fetchV17.FetchResponse>(leader, 'Fetch', newest);
  const byId = new Map(wanted.map((topic) => [(api.version > LAST_FETCH_BY_NAME && topic.id) || topic.name, topic]));
  const topics = Array.from(byId, ([topicId, { partitions }]) => ({
    topicId,
    partitions: partitions.map((partition) => ({ ...partition, partitionMaxBytes })),
  }));
  const noSession = [0, UNKNOWN] as const;
  const { errorCode, responses } = await cluster.ask(
    leader,
    api,
    ...([waitMs, 1, FETCH_BYTES, READ_UNCOMMITTED, ...noSession] as const),
    topics,
    [],
    '',
  );
  throwIfRefused(errorCode);
  const answers = Map.groupBy(responses, ({ topicId }) => byId.get(topicId)?.name);
  return new Map(answers.entries().map(([name, some]) => [name, some.flatMap(({ partitions }) => partitions)]));
}

/** The offset of the first record from `time` on, or else of the next to come. */
export async function offsetSince(
  { cluster, leader, name }: TopicAtLeader,
  partition: { readonly partitionIndex: number; readonly currentLeaderEpoch: number },
  time: number,
): Promise<bigint> {
  async function offsetAt(timestamp: bigint): Promise<bigint> {
    const { topics } = await cluster.ask<listOffsetsV9.ListOffsetsRequest, listOffsetsV9.ListOffsetsResponse>(
      leader,
      'ListOffsets',
      UNKNOWN,
      READ_UNCOMMITTED,
      [{ name, partitions: [{ ...partition, timestamp }] }],
    );
    const { errorCode = UNKNOWN, offset = LATEST } = topics[0]?.partitions[0] ?? {};
    throwIfRefused(errorCode);
    return offset;
  }
  // The end is asked for first, so that a record that arrives between the two answers is not skipped.
  const end = await offsetAt(LATEST);
  const first = await offsetAt(BigInt(time));
  return first < 0n || first > end ? end : first;
}
