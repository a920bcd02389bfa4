import { Admin, Consumer, Producer, stringSerializers } from '@platformatic/kafka';
import { until } from './until.ts';

const FETCH_BYTES = 8 * 1024 * 1024;

/** Reads and writes topics of the Kafka broker at `port`, with the library's own clients. It outlives a restart. */
export function connectKafka(t, port) {
  const options = { clientId: 'test', bootstrapBrokers: [`127.0.0.1:${port}`], retries: 100, retryDelay: 200 };
  const admin = new Admin({ ...options, timeout: 20_000 });
  const consumer = new Consumer({ ...options, groupId: 'unused' });
  const producer = new Producer({ ...options, serializers: stringSerializers });
  t.teardown(() => Promise.all([admin, consumer, producer].map((client) => client.close())));

  async function readPartition(topicId, node, partition) {
    const found = [];
    for (let fetchOffset = 0n; ; ) {
      const wanted = { partition, fetchOffset, currentLeaderEpoch: -1, lastFetchedEpoch: -1 };
      const topics = [{ topicId, partitions: [{ ...wanted, partitionMaxBytes: FETCH_BYTES }] }];
      const { responses } = await consumer.fetch({ node, topics, maxWaitTime: 0, maxBytes: FETCH_BYTES });
      const batches = responses[0]?.partitions[0].records ?? [];
      if (batches.length === 0) return found;
      for (const { firstOffset, lastOffsetDelta, attributes, records } of batches) {
        fetchOffset = firstOffset + BigInt(lastOffsetDelta + 1);
        for (const { key, value, headers } of records) {
          const texts = Object.fromEntries(headers.map((header) => header.map(String)));
          found.push({ partition, attributes, key: key?.toString(), value: value?.toString(), headers: texts });
        }
      }
    }
  }

  const written = new Set();
  const exists = async (topic) => (await admin.listTopics()).includes(topic);

  /** All that the topic holds now, partition by partition, as `{partition, attributes, key, value, headers}`. */
  async function read(topic) {
    if (!(await exists(topic))) return [];
    const { id, partitions } = (await consumer.metadata({ topics: [topic], forceUpdate: true })).topics.get(topic);
    let records = [];
    for (const [index, { leader }] of partitions.entries())
      records = records.concat(await readPartition(id, leader, index));
    return records;
  }

  return {
    admin,
    exists,
    read,
    /** Resolves to the topic's records once there are that many. */
    records: (topic, count = 1) =>
      until(async () => {
        const records = await read(topic);
        return records.length >= count && records;
      }),
    /** Each message is `{key, value, headers}`, all text. */
    async write(topic, ...messages) {
      await until(() => exists(topic));
      // If one partition of a new topic is not served yet, the producer's retry writes to the others twice.
      if (!written.has(topic)) await until(() => consumer.listOffsets({ topics: [topic] }).catch(() => false));
      written.add(topic);
      await producer.send({ messages: messages.map((message) => ({ topic, ...message })) });
    },
  };
}
