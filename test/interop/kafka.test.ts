import { on as eventsOf } from 'node:events';
import test from 'ava';
import { readClientConfigs } from '../../src/kafka/properties.ts';
import { TopicReader } from '../../src/kafka/topic-reader.ts';
import { fileScope, peerSettings } from '../support/adapter.ts';
import { startFakeNetwork } from '../support/fake-network.ts';
import { connectKafka } from '../support/kafka-application.ts';
import { kafkaSettings, startKafkaSite } from '../support/kafka-site.ts';
import { startCollector } from '../support/otlp-collector.ts';
import { until } from '../support/until.ts';
import { startKafka } from './peers/kafka.ts';

const shared = fileScope();
let broker = null;
let site = null;
let adapter = null;
let lastOffset = 0;

test.before(async () => {
  broker = await startKafka({
    'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
    'allow.everyone.if.no.acl.found': true,
  });
  shared.teardown(() => broker.stop());
  site = await startKafkaSite(shared, broker);
  adapter = await site.adapter(shared);
});
test.after.always(() => shared.close());

const numbers = (length) => Array.from({ length }, (_, at) => String(at));
const valuesOf = (records) => records.map(({ value }) => value);

/** A command as the Command Router writes it, for the repeats, junk and timing that it cannot be asked for. */
function routed(tenant, deviceId, headers = {}, value = 'on') {
  const origin = { tenant_id: tenant.id, 'orig-partition': '99', 'orig-offset': String(++lastOffset) };
  return { key: deviceId, value, headers: { device_id: deviceId, subject: 'set', ...origin, ...headers } };
}

async function subscriber(t, tenant, deviceId, { filter = 'command///req/#', on = adapter } = {}) {
  const device = await tenant.connect(on, deviceId);
  t.is(await device.subscribe(filter, 1), 1);
  return device;
}

test.serial("telemetry and events have Hono's topic, key and headers, and are stored by their PUBACK", async (t) => {
  const tenant = site.tenant(t, { pump: { defaults: { floor: 3, wet: true, site: 'Zürich' } } });
  const device = await tenant.connect(adapter, 'pump');
  const before = Date.now();
  await device.client.publishAsync('t/?content-type=text%2Fplain', '5 °C', { qos: 1, retain: true });
  await device.publish('event/?hono-ttl=30', 'alarm');
  const [[telemetry], [event]] = [
    await site.read(`hono.telemetry.${tenant.id}`),
    await site.read(`hono.event.${tenant.id}`),
  ];
  const common = { device_id: 'pump', qos: '1', orig_adapter: 'hono-mqtt', floor: '3', wet: 'true', site: 'Zürich' };
  const { 'creation-time': created, ...headers } = telemetry.headers;
  t.like(telemetry, { key: 'pump', value: '5 °C' });
  t.deepEqual(headers, {
    ...common,
    'content-type': 'text/plain',
    orig_address: 't/?content-type=text%2Fplain',
    'x-opt-retain': 'true',
  });
  t.true(Number(created) >= before && Number(created) <= Date.now());
  const eventHeaders = { ...common, ttl: '30000', 'content-type': 'application/octet-stream' };
  t.like(event, { key: 'pump', value: 'alarm', headers: eventHeaders });
});

test.serial('mixed QoS 0 and 1 messages to a new topic arrive once and in order', async (t) => {
  const tenant = site.tenant(t, { pump: {} });
  const { client } = await tenant.connect(adapter, 'pump');
  await Promise.all(numbers(5000).map((text, at) => client.publishAsync('t', text, { qos: at % 2 })));
  t.deepEqual(valuesOf(await site.records(`hono.telemetry.${tenant.id}`, 5000)), numbers(5000));
});

for (const [bitmask, compression] of ['none', 'gzip', 'snappy', 'lz4', 'zstd'].entries()) {
  test.serial(`the broker takes batches with compression.type ${compression}`, async (t) => {
    const own = await site.adapter(t, {
      ...kafkaSettings({ 'compression.type': compression }, 'event.producerConfig'),
      MOORING_SINGLE_THREAD: true,
    });
    const tenant = site.tenant(t, { pump: {} });
    const device = await tenant.connect(own, 'pump');
    await Promise.all(numbers(200).map((text) => device.publish('e', text)));
    const records = await site.read(`hono.event.${tenant.id}`);
    t.deepEqual(valuesOf(records), numbers(200));
    t.is(records[0].attributes, bitmask);
    t.is(await own.stop(), 0);
  });
}

test.serial('a command reaches its device, and the response its topic', async (t) => {
  const tenant = site.tenant(t, { pump: {} });
  const device = await subscriber(t, tenant, 'pump');
  await tenant.command(
    ['pump', 'first', { 'correlation-id': 'unused' }],
    ['pump', 'on', { 'response-required': 'true', 'correlation-id': 'abc' }],
  );
  t.like(await device.next(), { topic: 'command///req//set', payload: 'first' });
  t.like(await device.next(), { topic: 'command///req/203abc/set', payload: 'on' });
  await device.publish('command///res/203abc/200', 'done');
  const headers = { 'correlation-id': 'abc', tenant_id: tenant.id, device_id: 'pump', status: '200' };
  t.like(await site.read(`hono.command_response.${tenant.id}`), [{ key: 'pump', value: 'done', headers }]);
  await device.vanish();
  const events = await site.records(`hono.event.${tenant.id}`, 2);
  t.like(events, [{ headers: { ttd: '-1' } }, { headers: { ttd: '0' } }]);
});

test.serial("a command goes to its device's gateway; repeats and junk are skipped", async (t) => {
  const tenant = site.tenant(t, { gateway: {}, pump: { via: ['gateway'] } });
  const gateway = await subscriber(t, tenant, 'gateway', { filter: 'command//+/req/#' });
  await tenant.command(['pump', 'real']);
  t.like(await gateway.next(), { topic: 'command//pump/req//set', payload: 'real' });
  const [first, junk, last] = ['first', 'junk', 'last'].map((text) => routed(tenant, 'pump', { via: 'gateway' }, text));
  await site.write(
    await site.internalTopicOf(adapter),
    first,
    first,
    { ...junk, key: 'other' },
    { value: 'bare' },
    last,
  );
  t.like(await gateway.next(), { topic: 'command//pump/req//set', payload: 'first' });
  t.like(await gateway.next(), { payload: 'last' });
});

test.serial('a command that fails gets a delivery failure, if it requires a response', async (t) => {
  const tenant = site.tenant(t, { pump: {}, absent: {} });
  await subscriber(t, tenant, 'pump');
  const required = (id) => ({ 'response-required': 'true', 'correlation-id': id });
  const metadata = { 'delivery-failure-notification-metadata-job': '7' };
  await site.write(
    await site.internalTopicOf(adapter),
    routed(tenant, 'absent', { 'correlation-id': 'one-way' }),
    routed(tenant, 'absent', { ...required('a'), ...metadata }),
  );
  await tenant.command(['pump', 'on', { ...required('b'), subject: 'a+b' }]);
  const responses = await site.records(`hono.command_response.${tenant.id}`, 2);
  const byId = Object.fromEntries(responses.map((response) => [response.headers['correlation-id'], response]));
  const type = { 'content-type': 'application/vnd.eclipse-hono-delivery-failure-notification+json' };
  t.deepEqual(Object.keys(byId).sort(), ['a', 'b']);
  t.like(byId.a, { key: 'absent', headers: { status: '503', tenant_id: tenant.id, ...type, ...metadata } });
  t.like(byId.b, { key: 'pump', headers: { status: '400', device_id: 'pump', ...type } });
  t.regex(JSON.parse(byId.b.value).error, /wildcard/);
});

test.serial('a command with a ttl waits for its device, and more than a thousand hold up no other', async (t) => {
  const tenant = site.tenant(t, { pump: {}, asleep: {} });
  const pump = await subscriber(t, tenant, 'pump');
  const lasting = (ttl, more) => ({ ttl: `${ttl}`, 'creation-time': `${Date.now()}`, ...more });
  const required = (id) => ({ 'response-required': 'true', 'correlation-id': id });
  const bodies = numbers(1100);
  await site.write(
    await site.internalTopicOf(adapter),
    routed(tenant, 'asleep', lasting(1000, required('brief'))),
    ...bodies.map((body) => routed(tenant, 'asleep', lasting(600_000), body)),
    routed(tenant, 'pump', lasting(60_000, { 'creation-time': `${Date.now() - 61_000}`, ...required('stale') })),
    routed(tenant, 'pump', {}, 'fresh'),
  );
  t.like(await pump.next(), { payload: 'fresh' });
  const failures = await site.records(`hono.command_response.${tenant.id}`, 2);
  const statuses = Object.fromEntries(failures.map(({ headers }) => [headers['correlation-id'], headers.status]));
  t.deepEqual(statuses, { brief: '410', stale: '410' });
  const { received } = await subscriber(t, tenant, 'asleep');
  await until(() => received.length >= bodies.length);
  t.deepEqual(received.map(({ payload }) => payload).sort(), bodies.sort());
});

test.serial('the internal topic is made again if it is deleted, and is deleted at a stop', async (t) => {
  const on = await site.adapter(t);
  const tenant = site.tenant(t, { pump: {} });
  const device = await subscriber(t, tenant, 'pump', { on });
  const topics = [await site.internalTopicOf(on)];
  const describe = () => site.admin.metadata({ topics, forceUpdate: true }).then((all) => all.topics.get(topics[0]));
  const original = await describe();
  t.is(original.partitionsCount, 1);
  await site.admin.deleteTopics({ topics });
  await until(async () => (await describe().catch(() => original)).id !== original.id);
  await tenant.command(['pump', 'on']);
  t.like(await device.next(), { payload: 'on' });
  t.is(await on.stop(), 0);
  await until(async () => !(await site.exists(topics[0])));
});

test.serial('a restarted Kafka actor delivers the commands that came meanwhile, and none again', async (t) => {
  const node = [process.execPath, `--import=${import.meta.resolve('../chaos/actor-killer.ts')}`];
  const on = await site.adapter(t, { MOORING_SINGLE_THREAD: false }, { node, ipc: true });
  const tenant = site.tenant(t, { pump: {} });
  const device = await subscriber(t, tenant, 'pump', { on });
  const topic = await site.internalTopicOf(on);
  const write = (value, fields) => site.write(topic, { ...routed(tenant, 'pump', {}, value), ...fields });
  await write('before');
  t.like(await device.next(), { payload: 'before' });
  const timestamp = BigInt(Date.now());
  on.child.send('kafka-0');
  for await (const [{ killed }] of eventsOf(on.child, 'message')) if (killed) break;
  // However soon the actor is back, this one is older.
  await write('meanwhile', { timestamp: timestamp - 1n });
  t.like(await device.next(), { payload: 'meanwhile' });
});

test.serial('a reader skips what was written before it began, and follows a partition that is added', async (t) => {
  const topic = 'history';
  await site.admin.createTopics({ topics: [topic], partitions: 1 });
  await site.write(topic, { value: 'old', timestamp: BigInt(Date.now() - 1000) });
  const properties = { 'bootstrap.servers': `127.0.0.1:${broker.port}`, 'metadata.max.age.ms': '200' };
  const values = [];
  const subject = { topic, take: ({ value }) => void values.push(String(value)) };
  const reader = new TopicReader(readClientConfigs({ command: properties }).command, { report() {} }, subject);
  t.teardown(() => reader.close());
  await site.write(topic, { value: 'new' });
  await until(() => values.length > 0);
  await site.admin.createPartitions({ topics: [{ name: topic, count: 2, assignments: null }] });
  await until(
    async () =>
      (await site.admin.metadata({ topics: [topic], forceUpdate: true })).topics.get(topic).partitionsCount === 2,
  );
  await connectKafka(t, broker.port).write(topic, {
    value: 'added',
    partition: 1,
    timestamp: BigInt(Date.now() - 60_000),
  });
  await until(() => values.length > 1);
  t.deepEqual(values, ['new', 'added']);
});

test.serial("the registry's notifications close the clients concerned", async (t) => {
  const tenant = site.tenant(t, { pump: {}, valve: {} });
  const [pump, valve] = [await tenant.connect(adapter, 'pump'), await tenant.connect(adapter, 'valve')];
  const notify = (kind, fields) =>
    site.write(`hono.notification.registry-${kind}`, {
      key: tenant.id,
      value: JSON.stringify({ type: `${kind}-change-v1`, 'tenant-id': tenant.id, ...fields }),
    });
  await site.write('hono.notification.registry-device', { key: tenant.id, value: 'not JSON' });
  await notify('device', { 'device-id': 'pump', change: 'DELETE' });
  await until(() => !pump.client.connected);
  await valve.publish('t');
  t.true(valve.client.connected);
  await notify('tenant', { change: 'UPDATE', enabled: false });
  await until(() => !valve.client.connected);
});

test.serial('beside AMQP, each tenant uses the network that it names, and else Kafka', async (t) => {
  const network = await startFakeNetwork(t);
  const both = await site.adapter(t, peerSettings('MESSAGING', network.port));
  for (const type of ['amqp', 'kafka', undefined]) {
    const tenant = site.tenant(t, { pump: {} }, { ext: { 'messaging-type': type } });
    await (await tenant.connect(both, 'pump')).publish('e');
    const counts = [network.at(`event/${tenant.id}`).messages, await site.read(`hono.event.${tenant.id}`)];
    t.deepEqual(
      counts.map(({ length }) => length),
      type === 'amqp' ? [1, 0] : [0, 1],
    );
  }
});

test.serial('a tenant whose id cannot be in a topic name is refused by name', async (t) => {
  const tenant = site.tenant(t, { pump: {} }, {}, 'a:b');
  t.regex(await tenant.refusal(adapter, 'pump'), /^link-refused: telemetry\/a:b cannot be a Kafka topic/);
});

test.serial('a topic that the adapter may not write fails its own tenant alone', async (t) => {
  const [denied, other] = [site.tenant(t, { pump: {} }), site.tenant(t, { pump: {} })];
  const [topicType, literal, allOperations, deny] = [2, 3, 2, 2];
  const resource = {
    resourceType: topicType,
    resourceName: `hono.telemetry.${denied.id}`,
    resourcePatternType: literal,
  };
  const rule = { principal: 'User:*', host: '*', operation: allOperations, permissionType: deny };
  await site.admin.createAcls({ creations: [{ ...resource, ...rule }] });
  const describe = () => site.admin.metadata({ topics: [resource.resourceName], forceUpdate: true });
  await until(() => describe().catch((error) => error.findBy('apiId', 'TOPIC_AUTHORIZATION_FAILED')));
  const device = await other.connect(adapter, 'pump');
  const [refusal] = await Promise.all([denied.refusal(adapter, 'pump'), device.publish('t')]);
  t.regex(refusal, /^link-refused: .*TOPIC_AUTHORIZATION_FAILED/);
  t.is((await site.read(`hono.telemetry.${other.id}`)).length, 1);
});

test.serial("batches shrink to a topic's size limit, and only a record above it fails", async (t) => {
  const tenant = site.tenant(t, { pump: {} });
  const topic = `hono.telemetry.${tenant.id}`;
  await site.admin.createTopics({ topics: [topic], configs: [{ name: 'max.message.bytes', value: '1000' }] });
  const device = await tenant.connect(adapter, 'pump');
  await Promise.all(numbers(100).map((text) => device.publish('t', text)));
  t.regex(await tenant.refusal(adapter, 'pump', 'x'.repeat(1500)), /^message-rejected: .*MESSAGE_TOO_LARGE/);
  await (await tenant.connect(adapter, 'pump')).publish('t', '100');
  t.deepEqual(valuesOf(await site.read(topic)), numbers(101));
});

test.serial('there is no PUBACK while the broker hangs, and retries store nothing twice', async (t) => {
  const tenant = site.tenant(t, { pump: {} });
  const device = await tenant.connect(adapter, 'pump');
  await device.publish('t', '0');
  process.kill(broker.pid, 'SIGSTOP');
  let acknowledged = false;
  const sent = device.publish('t', '1').then(() => {
    acknowledged = true;
  });
  try {
    await until(async () => !(await adapter.get('/readiness')).ok, 120_000);
    t.false(acknowledged);
  } finally {
    process.kill(broker.pid, 'SIGCONT');
  }
  await sent;
  await device.publish('t', '2');
  t.deepEqual(valuesOf(await site.read(`hono.telemetry.${tenant.id}`)), numbers(3));
});

test.serial('a broker restart under load loses nothing that was acknowledged', async (t) => {
  const impatient = await site.adapter(t, kafkaSettings({ 'delivery.timeout.ms': 2500 }));
  const ids = numbers(8).map((number) => `pump-${number}`);
  const tenant = site.tenant(t, Object.fromEntries([...ids, 'listener'].map((id) => [id, {}])));
  const listener = await subscriber(t, tenant, 'listener');
  const devices = [];
  let sending = true;
  for (const [at, id] of ids.entries()) {
    const device = { id, sent: 0, acknowledged: [], on: at % 2 ? impatient : adapter };
    device.done = publishWhile(() => sending, device, tenant);
    devices.push(device);
  }
  async function progress() {
    const goals = devices.map(({ acknowledged }) => acknowledged.length + 200);
    await until(() => devices.every(({ acknowledged }, at) => acknowledged.length >= goals[at]), 120_000);
  }

  await progress();
  await broker.kill();
  await until(async () => !(await adapter.get('/readiness')).ok);
  await impatient.logged({ reason: 'network-unavailable' });
  await broker.start();
  await adapter.ready();
  await progress();
  sending = false;
  await Promise.all(devices.map(({ done }) => done));

  const stored = Map.groupBy(await site.read(`hono.event.${tenant.id}`), ({ key }) => key);
  for (const { id, on, sent, acknowledged } of devices) {
    const values = valuesOf(stored.get(id)).map(Number);
    t.deepEqual([...new Set(acknowledged).difference(new Set(values))], []);
    t.true(
      values.every((value, at) => at === 0 || value > values[at - 1]),
      'in order and once',
    );
    if (on === adapter) t.is(acknowledged.length, sent);
  }
  await tenant.command(['listener', 'on']);
  t.like(await listener.next(), { payload: 'on' });
});

test.serial('with a Command Router before 2.2 the adapter writes the ttd events, also at a stop', async (t) => {
  const tenant = site.tenant(t, { pump: {} });
  const on = await site.adapter(t, { MOORING_COMMAND_ROUTER_VERSION: '2.1' });
  await subscriber(t, tenant, 'pump', { on });
  await site.records(`hono.event.${tenant.id}`);
  await on.stop();
  const events = await site.read(`hono.event.${tenant.id}`);
  t.deepEqual(
    events.map(({ key, headers }) => `${key} ${headers.ttd}`),
    ['pump -1', 'pump 0'],
  );
});

test.serial(
  "by default a tenant's first subscriber is granted, and outlasts a restart of the Command Router",
  async (t) => {
    const tenant = site.tenant(t, { pump: {} });
    const on = await site.adapter(t, { HONO_COMMANDROUTER_REQUEST_TIMEOUT: undefined });
    const device = await subscriber(t, tenant, 'pump', { on });
    await site.router.kill();
    await site.router.start();
    await on.logged({ msg: 'the subscriptions are registered again' });
    await tenant.command(['pump', 'on']);
    t.like(await device.next(), { payload: 'on' });
  },
);

/** Keeps 16 numbered events in flight, and connects again whenever the adapter closes the connection. */
async function publishWhile(isWanted, device, tenant) {
  while (isWanted()) {
    const { client, closed } = await tenant.connect(device.on, device.id);
    const keepOneInFlight = async () => {
      while (isWanted() && client.connected) {
        const number = device.sent++;
        await client.publishAsync('e', String(number), { qos: 1 });
        device.acknowledged.push(number);
      }
    };
    await Promise.race([closed, Promise.allSettled(numbers(16).map(keepOneInFlight))]);
  }
}

test.serial('a trace context travels in the headers, both ways', async (t) => {
  const collector = await startCollector(t);
  const traced = await site.adapter(t, collector.settings);
  const tenant = site.tenant(t, { pump: {} });
  const device = await subscriber(t, tenant, 'pump', { on: traced });
  await device.publish('t');
  const [{ headers }] = await site.read(`hono.telemetry.${tenant.id}`);
  t.like(await collector.named(headers), { name: 'forward Telemetry' });
  await site.write(await site.internalTopicOf(traced), routed(tenant, 'pump', { traceparent: headers.traceparent }));
  t.is((await collector.span('handle command')).parentId, headers.traceparent.split('-')[2]);
});
