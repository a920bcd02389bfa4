// The requests that read partitions from one leader.
import { type Broker, FetchIsolationLevels, type fetchV17, type listOffsetsV9 } from '@platformatic/kafka';
import type { Cluster } from './cluster.ts';
import { throwIfRefused } from './errors.ts';

export const UNKNOWN = -1;
const POLL_MS = 500;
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

/** It waits a moment for records. The partitions' error codes are the caller's to check. */
export async function fetchPartitions(
  { cluster, leader, name, id }: TopicAtLeader,
  wanted: readonly WantedPartition[],
): Promise<fetchV17.FetchResponsePartition[]> {
  const newest = id ? undefined : LAST_FETCH_BY_NAME;
  const api = await cluster.negotiate<fetchV17.FetchRequest, fetchV17.FetchResponse>(leader, 'Fetch', newest);
  const topicId = id && api.version > LAST_FETCH_BY_NAME ? id : name;
  const partitions = wanted.map((partition) => ({ ...partition, partitionMaxBytes: FETCH_BYTES }));
  const noSession = [0, UNKNOWN] as const;
  const { errorCode, responses } = await cluster.ask(
    leader,
    api,
    ...([POLL_MS, 1, FETCH_BYTES, READ_UNCOMMITTED, ...noSession] as const),
    [{ topicId, partitions }],
    [],
    '',
  );
  throwIfRefused(errorCode);
  return responses.flatMap((response) => response.partitions);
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
