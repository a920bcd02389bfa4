import { Reader, readRecordsBatch } from '@platformatic/kafka';
import test from 'ava';
import * as fc from 'fast-check';
import { CommandFeed } from '../../../../src/actors/kafka/command-feed.ts';
import { readCommandRecord } from '../../../../src/actors/kafka/records.ts';
import { failure } from '../../../../src/hono/failure.ts';
import { Partition } from '../../../../src/kafka/partition.ts';
import { ignoredProperties, readClientConfigs } from '../../../../src/kafka/properties.ts';
import { RecordEncoder } from '../../../../src/kafka/record-batch.ts';
import { Sequences } from '../../../../src/kafka/sequences.ts';
import { hashOfKey } from '../../../../src/kafka/topic.ts';
import { topicOf } from '../../../../src/mailboxes/network/hono-records.ts';
import { UserError } from '../../../../src/util/user-error.ts';
import { issue } from '../../../support/pki.ts';

const SEED = { seed: 9092 };
const configOf = (properties) => readClientConfigs({ event: { 'bootstrap.servers': 'k:1', ...properties } }).event;
const SASL = { 'security.protocol': 'sasl_plaintext', 'sasl.mechanism': 'PLAIN' };
const TLS = { 'security.protocol': 'SSL' };

for (const [properties, message] of [
  [{ 'bootstrap.servers': 'k:1,other' }, /"other" is not one/],
  [{ 'bootstrap.servers': 'k:70000' }, /list of host:port/],
  [{ 'delivery.timeout.ms': '2s' }, /delivery\.timeout\.ms must be a whole number/],
  [{ 'compression.type': 'brotli' }, /brotli is not supported: use one of none, gzip/],
  [{ 'security.protocol': 'TLS' }, /security\.protocol TLS is not supported/],
  [{ 'security.protocol': 'SASL_SSL' }, /sasl\.mechanism GSSAPI is not supported/],
  [{ ...SASL, 'sasl.jaas.config': 'M required password="hush";' }, /^(?!.*hush).*sasl\.jaas\.config must read/],
  [{ ...SASL, 'sasl.jaas.config': 'M required username=a password=b tokenauth="true";' }, /delegation tokens/],
  [{ ...TLS, 'ssl.enabled.protocols': 'TLSv1.1' }, /must name TLSv1\.2/],
  [{ ...TLS, 'ssl.truststore.location': 'no-such-store' }, /ssl\.truststore\.location: cannot read/],
  [{ ...TLS, 'ssl.truststore.certificates': 'junk' }, /no PEM certificate/],
  [{ ...TLS, 'ssl.keystore.key': 'junk' }, /no PEM private key/],
  [{ ...TLS, 'ssl.keystore.key': issue('a').key, 'ssl.keystore.certificate.chain': issue('b').cert }, /not for this/],
]) {
  test(`properties are refused with ${message}`, (t) => {
    t.throws(() => configOf(properties), { instanceOf: UserError, message });
  });
}

for (const [options, password] of [
  [String.raw`username="u" password="a \"b\" \\ username=c;"`, String.raw`a "b" \ username=c;`],
  ["password = 'p w'\n  username='u'", 'p w'],
  ['username=u password=bare', 'bare'],
]) {
  test(`the JAAS line gives the password ${password}`, (t) => {
    const { sasl } = configOf({ ...SASL, 'sasl.jaas.config': `a.b.PlainLoginModule required ${options};` });
    t.deepEqual(sasl, { mechanism: 'PLAIN', username: 'u', password });
  });
}

test('bootstrap servers may have a scheme, blanks and IPv6 addresses', (t) => {
  t.deepEqual(configOf({ 'bootstrap.servers': 'SSL://a:1, [::1]:2,' }).brokers, ['a:1', '[::1]:2']);
});

for (const [title, own, ignored] of [
  ['that Mooring does not know', { event: { acks: '1', 'client.id': 'a' }, telemetry: { acks: '0' } }, ['acks']],
  ['of a producer, given to a reader', { command: { 'max.request.size': '9' } }, ['max.request.size']],
  ['that some client uses', { command: { 'max.request.size': '9' }, event: { 'max.request.size': '9' } }, []],
  [
    'for TLS and SASL, without such a protocol',
    { event: { 'sasl.mechanism': 'PLAIN', 'ssl.truststore.location': 'ca.pem' } },
    ['sasl.mechanism', 'ssl.truststore.location'],
  ],
  [
    'for OAuth, with another mechanism',
    { event: { ...SASL, 'sasl.jaas.config': 'M required username=a password=b;', 'sasl.oauthbearer.scope': 's' } },
    ['sasl.oauthbearer.scope'],
  ],
]) {
  test(`properties ${title} are ${ignored.length > 0 ? 'named once' : 'not named'} as ignored`, (t) => {
    const clients = Object.entries(own).map(([name, more]) => [name, { 'bootstrap.servers': 'k:1', ...more }]);
    t.deepEqual(ignoredProperties(Object.fromEntries(clients)), ignored);
  });
}

test('only a valid name is a topic', (t) => {
  t.is(topicOf('command_response/a.B-c_1'), 'hono.command_response.a.B-c_1');
  for (const id of ['a/b', 'a b', 'ü', 'a\n', 'x'.repeat(239)]) t.is(topicOf(`event/${id}`).status, 503);
});

test("a key has the partition that Kafka's Java client gives it", (t) => {
  const hashes = { 21: -973_932_308, foobar: -790_332_482, 'a-little-bit-long-string': -985_981_536, abc: 479_470_107 };
  for (const [key, hash] of Object.entries(hashes)) t.is(hashOfKey(key), hash & 0x7fffffff);
});

test('another decoder reads back any batch', async (t) => {
  const text = fc.string({ unit: 'binary', maxLength: 200, size: 'max' });
  const value = fc.option(fc.uint8Array({ minLength: 1, maxLength: 20_000, size: 'max' }), { nil: undefined });
  const headers = fc.array(fc.tuple(text, text), { maxLength: 3 });
  const record = fc.record({ key: text, value, headers, time: fc.integer({ min: 1e9, max: 2e9 }) });
  const encoder = new RecordEncoder('none');
  const roundTrips = fc.property(fc.array(record, { minLength: 1, maxLength: 5 }), (records) => {
    const encoded = records.map((one) => ({ content: encoder.content(one), time: one.time }));
    const batch = readRecordsBatch(Reader.from(encoder.batch(encoded, { producerId: 7n, epoch: 2, sequence: 5 }, 1e6)));
    t.like(batch, { producerId: 7n, producerEpoch: 2, firstSequence: 5 });
    const decoded = batch.records.map((one) => [
      ...[String(one.key), one.value?.toHex(), one.headers.map((header) => header.map(String))],
      Number(batch.firstTimestamp + one.timestampDelta),
    ]);
    t.deepEqual(
      decoded,
      records.map((one) => [one.key, one.value?.toHex(), one.headers, one.time]),
    );
  });
  await fc.assert(roundTrips, { ...SEED, numRuns: 40 });
});

/** A partition's leader, with Kafka's rules for an idempotent producer. */
function modelLeader() {
  let state = { epoch: -1, next: 0, seen: [] };
  const stored = [];
  function append({ bytes, count, stamp: { epoch, sequence } }) {
    if (epoch < state.epoch) return { id: 'INVALID_PRODUCER_EPOCH', canRetry: false };
    if (epoch > state.epoch) state = { epoch, next: 0, seen: [] };
    if (state.seen.includes(`${sequence}+${count}`)) return undefined;
    if (sequence !== state.next) return { id: 'OUT_OF_ORDER_SEQUENCE_NUMBER', canRetry: false };
    state.seen.push(`${sequence}+${count}`);
    state.next += count;
    stored.push(...readRecordsBatch(Reader.from(bytes)).records.map(({ key }) => Number(key)));
    return undefined;
  }
  return { stored, append };
}

test('whatever is lost or expires, what is acknowledged is stored, once and in order', async (t) => {
  const step = fc.tuple(fc.nat(1), fc.constantFrom('add', 'add', 'deliver', 'lose request', 'lose answer', 'expire'));
  const holds = fc.property(fc.array(step, { maxLength: 80, size: 'max' }), (steps) => {
    const tools = { encoder: new RecordEncoder('none'), sequences: new Sequences(), maxPartBytes: 1e6 };
    tools.sequences.begin(1n, 0);
    const lanes = [0, 1].map((at) => ({
      partition: new Partition('t', at, tools),
      ...modelLeader(),
      results: new Map(),
    }));
    let now = 0;
    let added = 0;
    for (const [at, action] of [...steps, [0, 'deliver'], [0, 'deliver'], [1, 'deliver'], [1, 'deliver']]) {
      const { partition, append, results } = lanes[at];
      now += 1000;
      if (action === 'add') {
        const key = String(added++);
        const content = tools.encoder.content({ key, value: undefined, headers: [] });
        partition.queue.push({
          key,
          content,
          time: now,
          queuedAt: now,
          finish: (result) => results.set(Number(key), result),
        });
      } else if (action === 'expire') partition.expire(now - 3000, () => failure('outcome-timeout', ''));
      else exchange(partition, append, action, now);
    }
    t.is(lanes[0].results.size + lanes[1].results.size, added);
    for (const { stored, results } of lanes) {
      t.true(results.entries().every(([number, result]) => result !== undefined || stored.includes(number)));
      t.true(stored.every((number, at) => at === 0 || number > stored[at - 1]));
    }
  });
  await fc.assert(holds, { ...SEED, numRuns: 200 });
});

function exchange(partition, append, action, now) {
  const batch = partition.take(now, 1e6);
  if (batch === undefined) return;
  const answer = action === 'lose request' ? undefined : append(batch);
  partition.settle(batch, action === 'deliver' ? answer : { id: 'lost', canRetry: true }, now);
}

test('when the epochs are used up, a new producer id is needed', (t) => {
  const sequences = new Sequences();
  sequences.begin(1n, 0x7ffe);
  sequences.abandon(sequences.take('t:0', 1));
  t.true(sequences.needsProducerId);
  t.is(sequences.take('t:0', 1), undefined);
});

function commandRecord(changes) {
  const all = { tenant_id: 'T', device_id: 'D', subject: 'set', 'orig-partition': '0', 'orig-offset': '5', ...changes };
  const headers = Object.entries(all).flatMap(([name, text]) => (text ? [[name, Buffer.from(text)]] : []));
  return { key: Buffer.from('D'), value: undefined, headers: new Map(headers) };
}

for (const changes of [
  { tenant_id: '' },
  { device_id: 'other' },
  { 'orig-partition': '' },
  { 'orig-offset': '1.5' },
  { 'response-required': 'true' },
]) {
  test(`a command record is invalid with ${JSON.stringify(changes)}`, (t) => {
    t.is(readCommandRecord(commandRecord(changes)).reason, 'invalid-command');
  });
}

test('an offset is a repeat only for its tenant and partition, and only for a while', async (t) => {
  const delivered = [];
  const feed = new CommandFeed({ deliver: async ({ name }) => void delivered.push(name) });
  for (const [subject, changes, now] of [
    ['first', {}, 0],
    ['repeat', {}, 1],
    ['older', { 'orig-offset': '4' }, 2],
    ['tenant', { tenant_id: 'U' }, 3],
    ['partition', { 'orig-partition': '1' }, 4],
    ['new topic', { 'orig-offset': '0' }, 3_600_000],
  ]) {
    await feed.take(commandRecord({ subject, ...changes }), now);
  }
  t.deepEqual(delivered, ['first', 'tenant', 'partition', 'new topic']);
});

test('reading waits while 1,024 commands are in flight', async (t) => {
  const finishers = [];
  const feed = new CommandFeed({ deliver: () => new Promise((resolve) => finishers.push(resolve)) });
  for (let offset = 1; offset < 1024; offset++) await feed.take(commandRecord({ 'orig-offset': String(offset) }), 0);
  const room = feed.take(commandRecord({ 'orig-offset': '1024' }), 0).then(() => 'room');
  t.is(await Promise.race([room, new Promise((resolve) => setImmediate(resolve, 'full'))]), 'full');
  finishers[0](undefined);
  t.is(await room, 'room');
});

test("reports of one tenant's failed commands hold no place, and have a share of their own", async (t) => {
  const [reported, warnings] = [[], []];
  const feed = new CommandFeed({
    deliver: async () => ({ status: 503, detail: 'offline' }),
    respond: (tenantId) => new Promise(() => reported.push(tenantId)),
    log: { warn: (fields) => warnings.push(fields) },
  });
  const request = { 'response-required': 'true', 'correlation-id': 'c' };
  for (let offset = 1; offset <= 16_385; offset++) {
    await feed.take(commandRecord({ ...request, 'orig-offset': String(offset) }), 0);
  }
  await feed.take(commandRecord({ ...request, tenant_id: 'U' }), 0);
  await new Promise(setImmediate);
  t.deepEqual([reported.length, reported.at(-1), warnings.length], [16_385, 'U', 1]);
});
