import { setTimeout as sleep } from 'node:timers/promises';
import type { Broker, createTopicsV7, deleteTopicsV6 } from '@platformatic/kafka';
import { within } from '../util/within.ts';
import { Cluster } from './cluster.ts';
import { type BrokerError, errorOf, refusalOf } from './errors.ts';
import type { ClientConfig } from './properties.ts';

const BROKERS_DEFAULT = -1;
const UNKNOWN_SERVER_ERROR = -1;
const DELETE_TIMEOUT_MS = 2000;
const CONTROLLER_ATTEMPTS = 4;
const CONTROLLER_RETRY_MS = 100;

/** One partition, so that commands stay in order. Rejects with the cause if the topic does not exist afterwards. */
export async function createOwnTopic(config: ClientConfig, name: string): Promise<void> {
  const cluster = new Cluster(config);
  const topic = { name, numPartitions: 1, replicationFactor: BROKERS_DEFAULT, assignments: [], configs: [] };
  try {
    const refusal = await askController(cluster, async (controller) => {
      const { topics } = await cluster.ask<createTopicsV7.CreateTopicsRequest, createTopicsV7.CreateTopicsResponse>(
        controller,
        'CreateTopics',
        [topic],
        config.requestTimeoutMs,
        false,
      );
      return topics[0]?.errorCode;
    });
    if (refusal && refusal.id !== 'TOPIC_ALREADY_EXISTS')
      throw errorOf(refusal, `cannot create ${name}: ${refusal.id}`);
  } finally {
    await cluster.close();
  }
}

/** Resolves to whether the topic was deleted. */
export async function deleteOwnTopic(config: ClientConfig, name: string): Promise<boolean> {
  const cluster = new Cluster(config);
  const request = askController(cluster, async (controller) => {
    const { responses } = await cluster.ask<deleteTopicsV6.DeleteTopicsRequest, deleteTopicsV6.DeleteTopicsResponse>(
      controller,
      'DeleteTopics',
      [{ name }],
      DELETE_TIMEOUT_MS,
    );
    return responses[0]?.errorCode;
  }).then((refusal) => refusal === undefined);
  const isDeleted = await within(DELETE_TIMEOUT_MS, request).catch(() => false);
  await cluster.close();
  return isDeleted ?? false;
}

/** `ask` resolves to the answer's error code. The controller can move between the lookup and the request. */
async function askController(
  cluster: Cluster,
  ask: (controller: Broker) => Promise<number | undefined>,
): Promise<BrokerError | undefined> {
  for (let attempt = 1; ; attempt++) {
    await cluster.describe([], false);
    const controller = cluster.controller ?? cluster.brokers[0];
    if (controller === undefined) throw new Error('the cluster lists no brokers');
    const refusal = refusalOf((await ask(controller)) ?? UNKNOWN_SERVER_ERROR);
    if (refusal?.id !== 'NOT_CONTROLLER' || attempt === CONTROLLER_ATTEMPTS) return refusal;
    cluster.preferAnother();
    await sleep(CONTROLLER_RETRY_MS);
  }
}
