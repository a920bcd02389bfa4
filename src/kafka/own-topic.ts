import type { createTopicsV7, deleteTopicsV6 } from '@platformatic/kafka';
import { within } from '../util/within.ts';
import { Cluster, refusalOf } from './cluster.ts';
import type { ClientConfig } from './properties.ts';

const BROKERS_DEFAULT = -1;
const DELETE_TIMEOUT_MS = 2000;

/** One partition, so that commands stay in order. Rejects with the cause if the topic does not exist afterwards. */
export async function createOwnTopic(config: ClientConfig, name: string): Promise<void> {
  const cluster = new Cluster(config);
  const topic = { name, numPartitions: 1, replicationFactor: BROKERS_DEFAULT, assignments: [], configs: [] };
  try {
    const { topics } = await cluster.askAny<createTopicsV7.CreateTopicsRequest, createTopicsV7.CreateTopicsResponse>(
      'CreateTopics',
      [topic],
      config.requestTimeoutMs,
      false,
    );
    const refusal = refusalOf(topics[0]?.errorCode ?? 0);
    if (refusal && refusal.id !== 'TOPIC_ALREADY_EXISTS') throw new Error(`cannot create ${name}: ${refusal.id}`);
  } finally {
    await cluster.close();
  }
}

/** No later process has the same instance id. Resolves to whether the topic was deleted. */
export async function deleteOwnTopic(config: ClientConfig, name: string): Promise<boolean> {
  const cluster = new Cluster(config);
  const request = cluster.askAny<deleteTopicsV6.DeleteTopicsRequest, deleteTopicsV6.DeleteTopicsResponse>(
    'DeleteTopics',
    [{ name }],
    DELETE_TIMEOUT_MS,
  );
  const response = await within(DELETE_TIMEOUT_MS, request).catch(() => undefined);
  await cluster.close();
  return response?.responses[0]?.errorCode === 0;
}
