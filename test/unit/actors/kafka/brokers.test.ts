import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { Cluster } from '../../../../src/kafka/cluster.ts';
import { createOwnTopic, deleteOwnTopic } from '../../../../src/kafka/own-topic.ts';
import { Partition } from '../../../../src/kafka/partition.ts';
import { PRODUCE, RECORD_OVERHEAD, RecordEncoder } from '../../../../src/kafka/record-batch.ts';
import { Sequences } from '../../../../src/kafka/sequences.ts';
import { TopicReader } from '../../../../src/kafka/topic-reader.ts';
import { monotonicNow } from '../../../../src/util/clock.ts';
import { startScriptedKafka, TOPIC_ID } from '../../../support/scripted-kafka.ts';
import { until } from '../../../support/until.ts';
import { configOf, healthOf, requestsOf, startProducer } from './clients.ts';

test('a first bootstrap broker that never answers is passed over, without waiting for its timeout', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  kafka.brokers[0].silent = true;
  kafka.leader = kafka.brokers[1];
  const { producer, send } = startProducer(t, kafka, { 'request.timeout.ms': '600000' });
  t.is(await send('1'), undefined);
  t.true(producer.health.up);
});

test('when no broker answers, the error names one', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  for (const broker of kafka.brokers) broker.silent = true;
  const cluster = new Cluster(configOf(kafka, { 'request.timeout.ms': '1' }));
  t.teardown(() => cluster.close());
  await t.throwsAsync(cluster.describe([], false), { message: /timed out: no answer from 127\.0\.0\.1:\d+/ });
});

test('a topic is created and deleted at the controller', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  kafka.controller = kafka.brokers[1];
  await createOwnTopic(configOf(kafka), 'own');
  t.true(await deleteOwnTopic(configOf(kafka), 'own'));
});

test('a controller that has just moved is followed', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const [former, next] = kafka.brokers;
  Object.defineProperty(kafka, 'controller', { get: () => (requestsOf(former, 'CreateTopics')[0] ? next : former) });
  await createOwnTopic(configOf(kafka), 'own');
  t.is(requestsOf(next, 'CreateTopics').length, 1);
});

test('each broker is asked in its own version, also after it was replaced', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const [newer, older] = kafka.brokers;
  older.versions.Metadata = 4;
  const cluster = new Cluster(configOf(kafka));
  t.teardown(() => cluster.close());
  for (const broker of kafka.brokers) await cluster.ask(broker, 'Metadata', []);
  t.like([...requestsOf(newer, 'Metadata'), ...requestsOf(older, 'Metadata')], [{ version: 12 }, { version: 4 }]);
  newer.versions.Metadata = 4;
  newer.disconnect();
  await until(() => cluster.ask(newer, 'Metadata', []).catch(() => false));
  t.is(requestsOf(newer, 'Metadata').at(-1).version, 4);
});

for (const [title, bootstrap, leader, expected] of [
  ['by id where both brokers know ids', {}, {}, { version: 13, topic: TOPIC_ID }],
  ['by name from an older leader', {}, { Fetch: 12 }, { version: 12, topic: 'a' }],
  ['by name if an older broker described it', { Metadata: 4 }, {}, { version: 12, topic: 'a' }],
]) {
  test(`a topic is fetched ${title}`, async (t) => {
    const kafka = await startScriptedKafka(t, 2);
    kafka.leader = kafka.brokers[1];
    Object.assign(kafka.brokers[0].versions, bootstrap);
    Object.assign(kafka.leader.versions, leader);
    const reader = new TopicReader(configOf(kafka), healthOf(configOf(kafka)), { topic: 'a', take() {} });
    t.teardown(() => reader.close());
    await until(() => requestsOf(kafka.leader, 'Fetch').length > 0);
    t.like(requestsOf(kafka.leader, 'Fetch')[0], expected);
  });
}

test('a leader that is too old for the producer is named', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.leader.versions.Produce = 6;
  const { producer, send } = startProducer(t, kafka);
  void send('1');
  await until(() => producer.topics.get('a').problem);
  t.regex(producer.topics.get('a').problem, /127\.0\.0\.1:\d+ does not support version 7 of Produce/);
});

test('a broker that throttles is sent nothing meanwhile, and what waited goes in one batch', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  const { send } = startProducer(t, kafka);
  kafka.leader.throttleMs = 1500;
  await send('1');
  const second = send('2');
  await sleep(20);
  t.deepEqual(await Promise.all([second, send('3')]), [undefined, undefined]);
  t.is(requestsOf(kafka.leader, 'Produce').length, 2);
});

test('a request that a throttle holds up does not time out', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  const cluster = new Cluster(configOf(kafka, { 'request.timeout.ms': '1' }));
  t.teardown(() => cluster.close());
  kafka.leader.throttleMs = 2500;
  await Promise.all([cluster.ask(kafka.leader, PRODUCE, [], 1), cluster.ask(kafka.leader, PRODUCE, [], 1)]);
  t.is(kafka.leader.connections, 1);
});

test('batches that shrank grow again, but not at once', (t) => {
  const tools = { encoder: new RecordEncoder('none'), sequences: new Sequences(), maxPartBytes: 1e6 };
  tools.sequences.begin(1n, 0);
  const partition = new Partition('a', 0, tools);
  const record = { content: Buffer.alloc(16 * 1024 - RECORD_OVERHEAD), time: 0, queuedAt: 0, finish() {} };
  function exchange(now, refusal) {
    while (partition.queue.length < 40) partition.queue.push(record);
    const batch = partition.take(now, 1e6);
    partition.settle(batch, refusal, now);
    return batch.count;
  }
  const tooLarge = { id: 'MESSAGE_TOO_LARGE', canRetry: false };
  t.deepEqual([exchange(0, tooLarge), exchange(0, tooLarge), exchange(1), exchange(2)], [16, 7, 3, 3]);
  t.deepEqual(
    [1, 2, 3, 4].map((minutes) => exchange(minutes * 60_000)),
    [3, 6, 13, 16],
  );
});

for (const [death, die] of [
  ['is killed', (broker) => broker.kill()],
  ['hangs', (broker) => Object.assign(broker, { silent: true })],
]) {
  test(`by default a record waits through the election after its leader ${death}`, async (t) => {
    const kafka = await startScriptedKafka(t, 2);
    const { producer, send } = startProducer(t, kafka);
    await send('1');
    die(kafka.leader);
    // As old as it would be when a dead broker's session has run out.
    const sent = send('2', { ageMs: 10_000 });
    await until(() => producer.topics.get('a').problem);
    await sleep(100);
    kafka.leader = kafka.brokers[1];
    t.is(await sent, undefined);
    t.deepEqual(kafka.stored, ['1', '2']);
  });
}

test('a configured timeout holds during an election', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.leader = undefined;
  const { producer, send } = startProducer(t, kafka, { 'delivery.timeout.ms': '300' });
  await until(() => producer.health.up);
  t.regex((await send('1')).detail, /within 300 ms/);
});

test('a topic that does not exist is not given the time of an election', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.missing.add('a');
  const { producer, send } = startProducer(t, kafka);
  await until(() => producer.health.up);
  t.regex((await send('1')).detail, /within 2500 ms: UNKNOWN_TOPIC_OR_PARTITION/);
});

test('a record that has waited through an outage also waits for its topic to be made', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.missing.add('a');
  const { producer, send } = startProducer(t, kafka);
  const sent = send('1', { ageMs: 10_000 });
  await until(() => producer.topics.get('a').problem);
  await sleep(200);
  kafka.missing.clear();
  t.is(await sent, undefined);
});

test('a topic that was missing when an outage began is given the time of the outage', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.missing.add('a');
  const { producer, send } = startProducer(t, kafka);
  const sent = send('1');
  await until(() => producer.topics.get('a').problem);
  kafka.leader.view = { brokers: [] };
  await sleep(3000);
  kafka.missing.clear();
  kafka.leader.view = {};
  t.is(await sent, undefined);
});

for (const none of ['0', '-1', '99999999999']) {
  test(`timeouts of ${none} let a record wait for an hour`, async (t) => {
    const kafka = await startScriptedKafka(t, 1);
    const names = ['delivery.timeout', 'request.timeout', 'socket.connection.setup.timeout', 'connections.max.idle'];
    const { producer, send } = startProducer(t, kafka, Object.fromEntries(names.map((name) => [`${name}.ms`, none])));
    kafka.leader = undefined;
    const sent = send('1', { ageMs: 3_600_000 });
    await until(() => producer.topics.get('a').problem);
    await sleep(200);
    kafka.leader = kafka.brokers[0];
    t.is(await sent, undefined);
    t.is(kafka.leader.connections, 1);
  });
}

for (const compression of ['none', 'gzip', 'snappy', 'lz4', 'zstd']) {
  test(`with compression.type ${compression}, no request exceeds max.request.size`, async (t) => {
    const kafka = await startScriptedKafka(t, 1);
    const { producer } = startProducer(t, kafka, { 'max.request.size': '1000', 'compression.type': compression });
    const send = (topic, size) =>
      new Promise((resolve) =>
        producer.send(topic, { key: 'k', value: randomBytes(size), headers: [] }, monotonicNow(), resolve),
      );
    const sizes = Array.from({ length: 200 }, (_, at) => 800 + at);
    const large = await Promise.all(sizes.map((size) => send('a', size)));
    const small = await Promise.all(sizes.map((size) => send(`topic-${size % 20}`, 1 + (size % 90))));

    const firstRefused = large.findIndex((result) => result !== undefined);
    t.true(firstRefused > 0 && large.slice(firstRefused).every(({ detail }) => /max\.request\.size/.test(detail)));
    t.deepEqual(small.filter(Boolean), []);
    const largest = Math.max(...requestsOf(kafka.leader, 'Produce').map(({ size }) => size));
    t.true(largest <= 1000 && largest > 950, `${largest} bytes`);
  });
}
