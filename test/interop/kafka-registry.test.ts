// The bundled registry in a site that has Kafka alone. Only the first test has Hono's Command Router, which it replaces.
import { randomUUID } from 'node:crypto';
import test from 'ava';
import { startNetwork } from '../../src/bundled/network/network.ts';
import { peerSettings } from '../support/adapter.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { manualDevice } from '../support/command-ways.ts';
import { consoleOf, eventIn, titlesOf } from '../support/console.ts';
import { connectDevice } from '../support/device.ts';
import { connectKafka } from '../support/kafka-application.ts';
import { kafkaSettings, startKafkaSite } from '../support/kafka-site.ts';
import { commandApi, startRouterSite } from '../support/router-site.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { until } from '../support/until.ts';
import { startKafka } from './peers/kafka.ts';

const GROUP = 'cmd-router-group';
const STORED = { 'mooring-store': 'true' };
const DELIVERY_FAILURE = 'application/vnd.eclipse-hono-delivery-failure-notification+json';
const env = kafkaSettings({ 'session.timeout.ms': 4000 }, 'command.consumerConfig');

const broker = await startKafka({
  'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
  'allow.everyone.if.no.acl.found': true,
  'group.min.session.timeout.ms': 1000,
});
const site = await startRouterSite(broker, { isKafka: true });
const kafka = connectKafka(site, broker.port);
test.after.always(async () => {
  await site.close();
  await broker.stop();
});
let registry = null;
let adapter = null;
let formerTenant = null;

const numbers = (length) => Array.from({ length }, (_, at) => String(at));
const asks = (id) => ({ 'response-required': 'true', 'correlation-id': id });
const members = async () => [...(await kafka.admin.describeGroups({ groups: [GROUP] })).get(GROUP).members.values()];

/** A tenant as its application sees it. */
function applicationOf(t, id) {
  const topic = `hono.command.${id}`;
  const record = ([key, value, more]) => ({ key, value, headers: { device_id: key, subject: 'set', ...more } });
  return {
    id,
    topic,
    /** Each command is `[deviceId, value, headers]`. */
    command: (...commands) => kafka.write(topic, ...commands.map(record)),
    /** By their correlation ids. */
    async responses(count) {
      const records = await kafka.records(`hono.command_response.${id}`, count);
      return Object.fromEntries(
        records.map(({ headers, value }) => [headers['correlation-id'], { ...headers, value }]),
      );
    },
    /** How many records the group has behind it. */
    async committed() {
      const [{ topics }] = await kafka.admin.listConsumerGroupOffsets({ groups: [GROUP] });
      const partitions = topics.find(({ name }) => name === topic)?.partitions ?? [];
      return partitions.reduce((sum, { committedOffset }) => sum + Number(committedOffset), 0);
    },
    async subscriber(deviceId) {
      const device = await connectDevice(t, adapter.ports.mqtt, id, deviceId);
      await device.subscribe('command///req/#', 1);
      const payloads = () => device.received.map(({ payload }) => payload);
      return { ...device, payloads, has: (count) => until(() => device.received.length >= count && payloads()) };
    },
  };
}

async function tenant(t, devices = { pump: {} }, id = randomUUID()) {
  return applicationOf(t, (await site.tenant(t, devices, {}, id)).id);
}

test.serial('with Kafka as the network, a trace names the topic and follows commands', async (t) => {
  const hono = await startKafkaSite(t, broker);
  const adapter = await hono.adapter(t);
  const tenant = hono.tenant(t, { pump: {}, absent: {} });
  const pump = await tenant.connect(adapter, 'pump');
  await pump.subscribe('command///req/#', 1);
  const [ofPump, ofAbsent] = await Promise.all(
    ['pump', 'absent'].map((device) => consoleOf(adapter).trace(t, { device })),
  );

  await pump.publish('t', 'reading');
  const events = await ofPump.seen('sent PUBACK');
  const { network, address } = eventIn(events, 'downstream forwarded').fields;
  t.deepEqual([network, titlesOf(events).at(-2)], ['kafka', 'outcome accepted']);
  t.like(await hono.records(address), [{ value: 'reading' }]);

  await tenant.command(['pump', 'on']);
  // As if its device had left while the command was on its way.
  const headers = {
    tenant_id: tenant.id,
    device_id: 'absent',
    subject: 'set',
    'orig-partition': '99',
    'orig-offset': '1',
  };
  await hono.write(await hono.internalTopicOf(adapter), { key: 'absent', value: 'on', headers });
  t.is(eventIn(await ofPump.seen('command delivered'), 'command arrived').fields.name, 'set');
  t.like(await ofAbsent.seen('command undelivered'), [{ failure: { reason: 'not-subscribed' } }]);

  formerTenant = tenant.id;
  await until(async () => (await applicationOf(t, tenant.id).committed()) === 1);
});

test.serial(
  "the registry goes on where Hono's router was, and runs nothing ancient in a topic that is new",
  async (t) => {
    // Or else the group would wait 45 s for the router, which was killed.
    const gone = (await members()).map(({ id }) => ({ memberId: id }));
    if (gone.length > 0) await kafka.admin.removeMembersFromConsumerGroup({ groupId: GROUP, members: gone });
    const [former, fresh] = [await tenant(t, { pump: {} }, formerTenant), await tenant(t)];
    await former.command(['pump', 'meanwhile', STORED]);
    await kafka.admin.createTopics({ topics: [fresh.topic] });
    const headers = { device_id: 'pump', subject: 'set', ...STORED };
    await kafka.write(fresh.topic, {
      key: 'pump',
      value: 'ancient',
      headers,
      timestamp: BigInt(Date.now() - 3_600_000),
    });
    await fresh.command(['pump', 'first', STORED]);

    registry = await site.registry(site, { env });
    adapter = await site.adapter(registry);
    const pumps = await Promise.all([former, fresh].map((one) => one.subscriber('pump')));
    await until(async () => (await former.committed()) === 2 && (await fresh.committed()) === 2);
    t.deepEqual(await Promise.all(pumps.map((pump) => pump.has(1))), [['meanwhile'], ['first']]);
  },
);

test.serial('a command reaches its device or gateway, and its response or failure reaches Kafka', async (t) => {
  const app = await tenant(t, { pump: {}, away: {}, gateway: {}, edge: { via: ['gateway'] } });
  const [pump, gateway] = [await manualDevice(t, adapter, app.id, 'pump'), await app.subscriber('gateway')];
  await gateway.subscribe('command//+/req/#', 1);
  await app.command(
    ['pump', 'not its key', { device_id: 'gateway' }],
    ['pump', 'no correlation id', { 'response-required': 'true' }],
    ['pump', 'x', { ...asks('no name'), subject: '' }],
    ['pump', 'x', { ...asks('late'), ttl: '1000', 'creation-time': `${Date.now() - 5000}` }],
    ['pump/other', 'x', asks('slash')],
    ['nul\0', 'x', { ...asks('nul'), ...STORED }],
    ['ghost', 'x', { ...asks('unknown'), ...STORED }],
    ['pump', 'x', { ...asks('large'), ...STORED, 'content-type': 'x'.repeat(20_000) }],
    ['away', 'x', { ...asks('away'), 'delivery-failure-notification-metadata-job': '7', other: 'no' }],
    ['edge', 'through', { 'content-type': 'téxt' }],
    ['pump', 'on', asks('good')],
  );
  const command = await pump.command();
  await pump.acknowledge(command);
  await pump.respond(command);
  const responses = await app.responses(8);
  t.deepEqual(Object.fromEntries(Object.entries(responses).map(([id, { status }]) => [id, Number(status)])), {
    'no name': 400,
    late: 410,
    slash: 404,
    nul: 404,
    unknown: 404,
    large: 400,
    away: 503,
    good: 200,
  });
  t.like(responses.good, { value: 'done', device_id: 'pump' });
  t.like(responses.away, {
    ...{ 'content-type': DELIVERY_FAILURE, tenant_id: app.id, device_id: 'away' },
    ...{ 'delivery-failure-notification-metadata-job': '7', other: undefined },
  });
  t.like(await gateway.next(), { topic: 'command//edge/req//set', payload: 'through' });
  await until(async () => (await app.committed()) === 11);
  t.deepEqual(pump.payloads(), ['on']);
});

test.serial('a stored command waits, and its sender is told if it ends without its device', async (t) => {
  const app = await tenant(t, { pump: {}, a: {}, b: {}, c: {}, picky: {} });
  const api = commandApi(registry, app.id);
  const picky = await manualDevice(t, adapter, app.id, 'picky', { properties: {} });
  const stored = (device, id, more) => [device, 'on', { ...STORED, ...asks(id), ...more }];
  await app.command(
    stored('pump', 'good'),
    stored('a', 'expired', { ttl: '300', 'delivery-failure-notification-metadata': 'é' }),
    stored('b', 'cancelled'),
    stored('c', 'removed'),
    stored('picky', 'refused'),
    ['a', 'one-way', { ...STORED, ttl: '1' }],
  );
  await until(async () => (await app.committed()) === 6);
  await api.cancel((await api.list('?device=b')).body.result[0].id);
  await registry.http('DELETE', `/v1/devices/${app.id}/c`);
  await picky.acknowledge(await picky.command(), 0x83);
  const pump = await manualDevice(t, adapter, app.id, 'pump');
  await pump.acknowledge(await pump.command());
  await pump.respond(await pump.command());
  t.like(await app.responses(5), {
    good: { status: '200', value: 'done' },
    expired: { status: '410', 'content-type': DELIVERY_FAILURE, 'delivery-failure-notification-metadata': 'é' },
    cancelled: { status: '410', device_id: 'b' },
    removed: { status: '404' },
    refused: { status: '400' },
  });
  await until(async () => (await site.store.db.selectFrom('failure_reports').selectAll().execute()).length === 0);
  t.is((await kafka.read(`hono.command_response.${app.id}`)).length, 5);
});

test.serial('a backlog comes in order, past a silent device and a topic that is forbidden or deleted', async (t) => {
  const [app, denied, deleted] = [await tenant(t, { pump: {}, silent: {} }), await tenant(t), await tenant(t)];
  const [pump, ofDenied, ofDeleted] = await Promise.all([app, denied, deleted].map((one) => one.subscriber('pump')));
  await deleted.command(['pump', 'before']);
  await until(async () => (await deleted.committed()) === 1);
  await kafka.admin.deleteTopics({ topics: [deleted.topic] });
  const [topicType, literal, read, write, deny, allow] = [2, 3, 3, 4, 2, 3];
  const resource = { resourceType: topicType, resourceName: denied.topic, resourcePatternType: literal };
  const rule = (operation, permissionType) => ({
    ...resource,
    principal: 'User:*',
    host: '*',
    operation,
    permissionType,
  });
  await kafka.admin.createAcls({ creations: [rule(read, deny), rule(write, allow)] });
  await until(() => /TOPIC_AUTHORIZATION_FAILED/.test(registry.output.stdout + registry.output.stderr));
  await denied.command(['pump', 'waited']);

  const silent = await manualDevice(t, adapter, app.id, 'silent');
  await app.command(...numbers(2000).map((text) => ['silent', text]));
  await app.command(...numbers(3000).map((text) => ['pump', text]));
  await app.command(['pump', 'x'.repeat(200_000)]);
  t.deepEqual(await pump.has(3001), [...numbers(3000), 'x'.repeat(200_000)]);
  t.true((await app.committed()) <= 3001);
  silent.socket.destroy();
  await until(async () => (await app.committed()) === 5001);

  t.deepEqual(ofDenied.payloads(), []);
  await kafka.admin.createAcls({ creations: [rule(read, allow)] });
  await kafka.admin.deleteAcls({ filters: [rule(read, deny)] });
  t.deepEqual(await ofDenied.has(1), ['waited']);
  await deleted.command(['pump', 'after']);
  t.deepEqual(await ofDeleted.has(2), ['before', 'after']);
});

test.serial('a killed registry loses no command and no report, and what it reads again runs once', async (t) => {
  const app = await tenant(t, { pump: {}, away: {}, brief: {}, slow: {} });
  const [pump, slow] = [await app.subscriber('pump'), await manualDevice(t, adapter, app.id, 'slow')];
  // All in one partition, behind a command that has no outcome yet.
  const write = (...commands) =>
    kafka.write(
      app.topic,
      ...commands.map(([key, value, more]) => ({
        ...{ key, value, partition: 0 },
        headers: { device_id: key, subject: 'set', ...more },
      })),
    );
  await write(
    ['slow', 'held'],
    ['away', 'stored before', STORED],
    ['brief', 'x', { ...STORED, ...asks('brief'), ttl: '3000' }],
    ['pump', 'before'],
  );
  await Promise.all([pump.has(1), until(async () => (await commandApi(registry, app.id).list()).body.total === 2)]);
  t.is(await app.committed(), 0);
  await registry.stop('SIGKILL');
  await write(['away', 'stored after', STORED], ['pump', 'after']);

  registry = await site.registry(site, { env, like: registry });
  t.deepEqual(await pump.has(2), ['before', 'after']);
  await slow.acknowledge(await slow.command());
  await until(async () => (await app.committed()) === 6);
  t.is((await commandApi(registry, app.id).list()).body.total, 3);
  t.deepEqual(await (await app.subscriber('away')).has(2), ['stored before', 'stored after']);
  t.like(await app.responses(1), { brief: { status: '410' } });
  t.deepEqual([pump.payloads(), slow.payloads()], [['before', 'after'], ['held']]);
});

test.serial('as a second registry joins, leaves and is killed, every command runs once and in order', async (t) => {
  const ids = numbers(9).map((number) => `d${number}`);
  const app = await tenant(t, Object.fromEntries(ids.map((id) => [id, {}])));
  const devices = await Promise.all(ids.map((id) => app.subscriber(id)));
  let rounds = 0;
  /** Sends rounds until that many registries have partitions of this tenant, and one more. */
  async function sendUntilSharedBy(count) {
    for (let isShared = false, wasShared = false; !wasShared; ) {
      wasShared = isShared;
      await app.command(...ids.map((id, at) => [id, `${rounds}`, at % 2 ? STORED : {}]));
      rounds++;
      await Promise.all(devices.map((device) => device.has(rounds)));
      const all = await members();
      isShared = all.length === count && all.every(({ assignments }) => assignments?.size > 0);
    }
  }
  await sendUntilSharedBy(1);
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    const [other] = await Promise.all([site.registry(t, { env }), sendUntilSharedBy(2)]);
    await Promise.all([other.stop(signal), sendUntilSharedBy(1)]);
  }
  await until(async () => (await app.committed()) === rounds * ids.length);
  for (const device of devices) t.deepEqual(device.payloads(), numbers(rounds));
});

test.serial(
  "the ttd events of Hono's API, and provisioning events without --commands, go to the tenant's network",
  async (t) => {
    const app = await tenant(t, { gateway: { authorities: ['auto-provisioning-enabled'] } });
    const network = await startNetwork({
      host: '127.0.0.1',
      port: 0,
      dataDirectory: scratchDirectory(t),
      print: 'off',
    });
    t.teardown(() => network.close());
    const plain = await site.registry(t, { commands: false, env: peerSettings('MESSAGING', network.port) });
    const [router, lookups] = await Promise.all([registry, plain].map(({ ports }) => connectBare(t, ports.amqp)));
    const consumer = { device_id: 'gateway', adapter_instance_id: 'other', send_event: true };
    const [routes, asserts] = [await router.api(`cmd_router/${app.id}`), await lookups.api(`registration/${app.id}`)];
    t.like(await routes('register-command-consumer', consumer), { status: 204 });
    t.like(await asserts('assert', { device_id: 'new', gateway_id: 'gateway' }), { status: 200 });
    const events = await kafka.read(`hono.event.${app.id}`);
    t.like(Object.fromEntries(events.map(({ key, headers }) => [key, headers])), {
      gateway: { ttd: '-1', 'content-type': 'application/vnd.eclipse-hono-empty-notification' },
      new: { hono_registration_status: 'NEW', gateway_id: 'gateway', tenant_id: app.id },
    });

    await site.store.tenants.put(app.id, { ext: { 'messaging-type': 'amqp' } });
    const { received } = await (await connectBare(t, network.port)).receiver(`event/${app.id}`);
    t.like(await asserts('assert', { device_id: 'next', gateway_id: 'gateway' }), { status: 200 });
    t.like((await until(() => received[0])).message.application_properties, { device_id: 'next' });
    t.is((await kafka.read(`hono.event.${app.id}`)).length, 2);
  },
);
