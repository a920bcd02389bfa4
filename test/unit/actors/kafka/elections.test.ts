import test from 'ava';
import { TopicReader } from '../../../../src/kafka/topic-reader.ts';
import { startScriptedKafka, TOPIC_ID } from '../../../support/scripted-kafka.ts';
import { until } from '../../../support/until.ts';
import { configOf, healthOf, requestsOf, startProducer } from './clients.ts';

const OTHER_TOPIC_ID = '99999999-2222-3333-4444-555555555555';
const countOf = ({ brokers }, api) => brokers.flatMap((broker) => requestsOf(broker, api)).length;

/** Resolves when the brokers have had that many more requests. */
function more(kafka, api, count) {
  const goal = countOf(kafka, api) + count;
  return until(() => countOf(kafka, api) >= goal);
}

async function startReader(t, kafka, properties, subject) {
  const config = configOf(kafka, properties);
  const values = [];
  const reader = new TopicReader(config, healthOf(config), {
    ...{ topic: 'a', ...subject },
    take: ({ value }) => void values.push(String(value)),
  });
  t.teardown(() => reader.close());
  await until(() => reader.health.up);
  return {
    health: reader.health,
    write: (value, partition = 0) => kafka.logs[partition].push({ value, epoch: kafka.leaderEpoch }),
    /** Resolves to all that was read, once `last` has been. */
    upTo: (last) => until(() => values.includes(last) && values),
  };
}

test('a record finds the new leader although the first broker keeps naming the old one', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const { send } = startProducer(t, kafka);
  await send('1');
  kafka.brokers[0].view = { leader: kafka.leader, leaderEpoch: 0 };
  kafka.elect(kafka.brokers[1]);
  t.is(await send('2'), undefined);
});

test('metadata with an older leader epoch does not send records back to the old leader', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const [former, next] = kafka.brokers;
  kafka.elect(next);
  const { send } = startProducer(t, kafka, { 'metadata.max.age.ms': '1', 'delivery.timeout.ms': '10000' });
  await send('0');
  for (const broker of kafka.brokers) broker.view = { leader: former, leaderEpoch: 0 };
  next.produceError = 'NOT_ENOUGH_REPLICAS';
  t.is(await send('1'), undefined);
  t.deepEqual(requestsOf(former, 'Produce'), []);
});

test('a topic that was created anew may have a lower leader epoch', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  kafka.leaderEpoch = 5;
  const { send } = startProducer(t, kafka);
  await send('1');
  Object.assign(kafka, { topicId: OTHER_TOPIC_ID, leader: kafka.brokers[1], leaderEpoch: 0 });
  t.is(await send('2'), undefined);
});

test('a broker that has just started and lists no brokers is passed over', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  kafka.brokers[0].view = { brokers: [] };
  t.is(await startProducer(t, kafka).send('1'), undefined);
});

test('DUPLICATE_SEQUENCE_NUMBER means that the batch is stored', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.leader.produceError = 'DUPLICATE_SEQUENCE_NUMBER';
  t.is(await startProducer(t, kafka).send('1'), undefined);
  t.is(countOf(kafka, 'Produce'), 1);
});

test('a reader stays healthy through an election, and reads each record once', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const { health, write, upTo } = await startReader(t, kafka);
  write('1');
  await upTo('1');
  kafka.leader.kill();
  kafka.elect(undefined);
  await more(kafka, 'Metadata', 12);
  t.true(health.up);
  kafka.elect(kafka.brokers[1]);
  write('2');
  t.deepEqual(await upTo('2'), ['1', '2']);
});

for (const [title, properties, fault, cause] of [
  ['an election outlasts the timeout', { 'delivery.timeout.ms': '300' }, (kafka) => kafka.elect(undefined), /LEADER/],
  [
    'it may no longer read, without waiting as for an election',
    { 'delivery.timeout.ms': '600000' },
    (kafka) => Object.assign(kafka, { fetchError: 'TOPIC_AUTHORIZATION_FAILED' }),
    /AUTHORIZATION/,
  ],
]) {
  test(`a reader turns unhealthy when ${title}`, async (t) => {
    const kafka = await startScriptedKafka(t, 1);
    const { health } = await startReader(t, kafka, properties);
    fault(kafka);
    await until(() => !health.up);
    t.regex(health.status().lastError, cause);
  });
}

test('a reader leaves a broker that has become a follower', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const { write, upTo } = await startReader(t, kafka);
  const [former, next] = kafka.brokers;
  const before = requestsOf(former, 'Fetch').length;
  kafka.elect(next);
  write('1');
  t.deepEqual(await upTo('1'), ['1']);
  t.true(requestsOf(former, 'Fetch').length <= before + 1);
});

test('a reader leaves a leader that does not know that it was replaced', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const { write, upTo } = await startReader(t, kafka, { 'metadata.max.age.ms': '100' });
  kafka.leader.view = { leader: kafka.leader, leaderEpoch: 0 };
  kafka.elect(kafka.brokers[1]);
  write('1');
  t.deepEqual(await upTo('1'), ['1']);
});

test('a reader skips nothing when a new leader has a shorter log', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const { write, upTo } = await startReader(t, kafka);
  for (const value of ['1', '2', '3']) write(value);
  await upTo('3');
  kafka.elect(kafka.brokers[1]).logs[0].length = 1;
  for (const value of ['4', '5', '6']) write(value);
  t.deepEqual(await upTo('6'), ['1', '2', '3', '4', '5', '6']);
});

test("a leader that hangs does not hold up another's partitions", async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  kafka.moreLeaders = [kafka.brokers[1]];
  const { write, upTo } = await startReader(t, kafka, { 'request.timeout.ms': '600000' });
  kafka.brokers[1].silent = true;
  await more(kafka, 'Fetch', 4);
  write('1');
  t.deepEqual(await upTo('1'), ['1']);
});

test('metadata from before a partition was added does not have it read again', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.moreLeaders = [kafka.leader];
  const { write, upTo } = await startReader(t, kafka, { 'metadata.max.age.ms': '1' });
  write('1', 1);
  await upTo('1');
  for (const view of [{ moreLeaders: [] }, {}]) {
    kafka.leader.view = view;
    await more(kafka, 'Metadata', 3);
  }
  write('2', 1);
  t.deepEqual(await upTo('2'), ['1', '2']);
});

test('a topic that was created anew is read from its start and once, whatever the clocks and a late broker say', async (t) => {
  const kafka = await startScriptedKafka(t, 2);
  const { write, upTo } = await startReader(t, kafka, { 'metadata.max.age.ms': '1' });
  kafka.brokers[1].view = { topicId: TOPIC_ID };
  kafka.topicId = OTHER_TOPIC_ID;
  write('1');
  await upTo('1');
  await more(kafka, 'Metadata', 6);
  write('2');
  t.deepEqual(await upTo('2'), ['1', '2']);
});

test('a reader can go on where an earlier one stopped', async (t) => {
  const kafka = await startScriptedKafka(t, 1);
  kafka.logs[0] = ['1', '2'].map((value) => ({ value, epoch: 0 }));
  const { upTo } = await startReader(t, kafka, {}, { start: { since: Date.now(), offset: 1n } });
  t.deepEqual(await upTo('2'), ['2']);
});
