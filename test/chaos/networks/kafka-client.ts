import { setTimeout as sleep } from 'node:timers/promises';
import {
  Connection,
  createTopicsV7,
  fetchV12,
  initProducerIdV4,
  metadataV12,
  NumericMap,
  produceV9,
} from '@platformatic/kafka';
import { START_TIMEOUT_MS } from '../../interop/peers/broker-process.ts';

const TIMEOUT_MS = 3000;
const RETRY_MS = 200;
const FETCH_BYTES = 4 * 1024 * 1024;

/** Single requests of the library, tried again until the cluster answers. It shares no code with the adapter's client. */
export class KafkaClient {
  #nodes;
  #connections = new Map();
  #leaders = new Map();
  #sequences = new NumericMap();
  #producer;
  #turn = 0;
  #isClosed = false;

  constructor(nodes) {
    this.#nodes = nodes;
  }

  create(names) {
    const topics = names.map((name) => ({
      name,
      numPartitions: -1,
      replicationFactor: -1,
      assignments: [],
      configs: [],
    }));
    return this.#persist(() =>
      this.#ask(this.#nodes[0], createTopicsV7, topics, TIMEOUT_MS, false).catch((error) => {
        if (!error.errors?.every(({ apiId }) => apiId === 'TOPIC_ALREADY_EXISTS')) throw error;
      }),
    );
  }

  /** The partitions of the named topics, or of all, as `node` sees them: `{partitionIndex, leaderId, isrNodes}`. */
  async partitions(names, node = this.#nodes[this.#turn++ % this.#nodes.length]) {
    const { topics } = await this.#ask(node, metadataV12, names, false).catch((error) => {
      if (error.response) return error.response;
      throw error;
    });
    return topics.flatMap(({ partitions }) => partitions);
  }

  /** To partition 0, one call at a time. A retry stores nothing twice. */
  async write(topic, messages) {
    this.#producer ??= await this.#persist(() =>
      this.#ask(this.#nodes[0], initProducerIdV4, null, TIMEOUT_MS, -1n, -1),
    );
    const { producerId, producerEpoch } = this.#producer;
    const options = { producerId, producerEpoch, sequences: this.#sequences };
    const records = () => messages.map((message) => ({ topic, partition: 0, ...message }));
    await this.#atLeader(topic, 0, (leader) => this.#ask(leader, produceV9, -1, TIMEOUT_MS, records(), options));
    this.#sequences.postIncrement(`${topic}:0`, messages.length, 0);
  }

  /** Hands `take` each record from `offset` on, as `{key, value, headers}`. Resolves to the offset of the end. */
  async read(topic, partition, offset, take) {
    for (let fetchOffset = offset; ; ) {
      const wanted = { partition, fetchOffset, currentLeaderEpoch: -1, lastFetchedEpoch: -1 };
      const topics = [{ topicId: topic, partitions: [{ ...wanted, partitionMaxBytes: FETCH_BYTES }] }];
      const fetch = (leader) => this.#ask(leader, fetchV12, 0, 1, FETCH_BYTES, 0, 0, -1, topics, [], '');
      const [fetched] = (await this.#atLeader(topic, partition, fetch)).responses[0].partitions;
      for (const { firstOffset, lastOffsetDelta, records } of fetched.records ?? []) {
        fetchOffset = firstOffset + BigInt(lastOffsetDelta + 1);
        for (const { key, value, headers } of records) {
          take({
            key: `${key}`,
            value: `${value}`,
            headers: Object.fromEntries(headers.map((pair) => pair.map(String))),
          });
        }
      }
      if (fetchOffset >= fetched.highWatermark) return fetchOffset;
    }
  }

  /** What is under way never resolves. */
  close() {
    this.#isClosed = true;
    for (const node of this.#nodes) this.#disconnect(node);
  }

  #atLeader(topic, partition, request) {
    const key = `${topic}:${partition}`;
    return this.#persist(async () => {
      const lookUp = async () => (await this.partitions([topic])).find((one) => one.partitionIndex === partition);
      const leaderId = this.#leaders.get(key) ?? (await lookUp()).leaderId;
      this.#leaders.delete(key);
      const response = await request(this.#nodes.find(({ id }) => id === leaderId));
      this.#leaders.set(key, leaderId);
      return response;
    });
  }

  async #persist(attempt) {
    const deadline = performance.now() + 2 * START_TIMEOUT_MS;
    while (!this.#isClosed) {
      try {
        return await attempt();
      } catch (error) {
        if (performance.now() > deadline) throw error;
        await sleep(RETRY_MS);
      }
    }
    return new Promise(() => {});
  }

  async #ask(node, { api }, ...request) {
    if (this.#isClosed) throw new Error('the client is closed');
    const { connection, opened } = this.#connections.getOrInsertComputed(node, () => {
      const connection = new Connection('chaos', { connectTimeout: TIMEOUT_MS, requestTimeout: 2 * TIMEOUT_MS });
      return { connection, opened: connection.on('error', () => {}).connect('127.0.0.1', node.port) };
    });
    try {
      await opened;
      return await api.async(connection, ...request);
    } catch (error) {
      if (!error.response && this.#connections.get(node)?.connection === connection) this.#disconnect(node);
      throw error;
    }
  }

  #disconnect(node) {
    this.#connections.get(node)?.connection.socket?.destroy();
    this.#connections.delete(node);
  }
}
