import type { Broker, metadataV12 } from '@platformatic/kafka';
import { type BrokerError, refusalOf } from './errors.ts';

const NO_TOPIC_ID = '00000000-0000-0000-0000-000000000000';

export interface PartitionLayout {
  /** Undefined during an election. */
  readonly leader: Broker | undefined;
  /** It grows with every change of leader. */
  readonly leaderEpoch: number;
}

export interface TopicLayout {
  readonly refusal: BrokerError | undefined;
  /** It changes when the topic is created anew. Brokers before 2.8 give none. */
  readonly id: string | undefined;
  readonly partitions: readonly PartitionLayout[];
}

export function readLayout(
  { topicId, errorCode, partitions }: metadataV12.MetadataResponseTopic,
  brokers: ReadonlyMap<number, Broker>,
): TopicLayout {
  return {
    refusal: refusalOf(errorCode),
    id: topicId === NO_TOPIC_ID ? undefined : topicId,
    partitions: partitions
      .toSorted((a, b) => a.partitionIndex - b.partitionIndex)
      .map(({ leaderId, leaderEpoch }) => ({ leader: brokers.get(leaderId), leaderEpoch })),
  };
}

/**
 * Each broker answers from its own copy of the metadata, which may be behind. Within one topic id, neither a leader epoch
 * nor the number of partitions goes down. Without ids, a lower one may mean a new topic, so the last answer counts.
 */
export function newestLayout(known: TopicLayout | undefined, told: TopicLayout): TopicLayout {
  if (told.id === undefined || told.id !== known?.id) return told;
  const partitions = [...known.partitions];
  for (const [index, partition] of told.partitions.entries()) {
    if (partition.leaderEpoch >= (partitions[index]?.leaderEpoch ?? partition.leaderEpoch))
      partitions[index] = partition;
  }
  return { ...told, partitions };
}
