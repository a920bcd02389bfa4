import { Admin, Consumer } from '@platformatic/kafka';

/** Creates the topic, and then reads it for as long as this process lives, with the library's own client. */
export async function readTopic(port: number, topic: string, onValue: (value: Buffer) => void): Promise<void> {
  const options = { clientId: 'bench', bootstrapBrokers: [`127.0.0.1:${port}`], retries: 100, retryDelay: 200 };
  const admin = new Admin(options);
  await admin.createTopics({ topics: [topic], partitions: 3, replicas: 1 });
  await admin.close();
  const consumer = new Consumer({ ...options, groupId: 'bench' });
  const records = await consumer.consume({ topics: [topic], mode: 'earliest', autocommit: false });
  records.on('data', ({ value }) => onValue(value));
  // What is not read fails its trial as undelivered. This says why.
  records.on('error', (error) => console.error(`Reading ${topic} has failed: ${error.message}`));
}
