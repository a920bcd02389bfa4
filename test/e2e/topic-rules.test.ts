import test from 'ava';
import rhea from 'rhea';
import { fileScope } from '../support/adapter.ts';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { isServed, startChangingSite } from '../support/changing-site.ts';
import { consoleOf, eventIn } from '../support/console.ts';
import { connectRaw } from '../support/device.ts';
import { protoFile, READING, READING_JSON, startHttpMapper } from '../support/payload-mappers.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const service = await startHttpMapper(scope);
const site = await startChangingSite(scope, {
  MOORING_WILLS: true,
  MOORING_PROTO_FILES: protoFile(scope),
  HONO_MQTT_MAPPERENDPOINTS_LOUD_HOST: '127.0.0.1',
  HONO_MQTT_MAPPERENDPOINTS_LOUD_PORT: service.port,
  HONO_MQTT_MAPPERENDPOINTS_LOUD_TLSENABLED: false,
});
const { adapter } = site;
test.after.always(scope.close);

const RULES = [
  { publish: 'tele/{device}/SENSOR', as: 'telemetry', 'content-type': 'application/json' },
  { publish: 'tele/{device}/LWT', as: 'event' },
  { publish: 'reply/{device}/{request}', as: 'response' },
  { publish: 'reply/{device}/{request}/{status}', as: 'response' },
  { publish: 'cmnd/{device}/POWER', as: 'ignore' },
  { publish: 'stat/#', as: 'ignore' },
  { command: 'cmnd/{device}/{command}' },
  { command: 'rpc/{device}/{command}/{request}' },
];
const DEVICES = { d: {}, child: { via: ['d'] }, stranger: {} };
const LWT = { will: { topic: 'tele/d/LWT', payload: 'Offline', qos: 1, retain: true } };

const tenantWith = (t, topics = RULES, record = {}) =>
  site.tenant(t, DEVICES, { record: { ext: { topics }, ...record }, cacheControl: 'max-age=600' });
const summary = ({ application_properties: { device_id, orig_address }, body }) =>
  `${device_id} ${orig_address} ${body?.content ?? ''}`;
const eventsOf = ({ app }) => app.events().filter(({ application_properties: { ttd } }) => ttd === undefined);
const awaited = (list, count) => until(() => list().length >= count && list());
const refusal = ({ id }, reason) =>
  until(() => adapter.log.find((line) => line.tenantId === id && line.reason === reason && line.detail));
const body = (text) => ({ body: rhea.message.data_section(Buffer.from(text)) });

function changeRules(tenant, topics) {
  tenant.record = { ext: { topics } };
  return tenant.notify('tenant-change', { change: 'UPDATE', 'tenant-enabled': true });
}

for (const protocolVersion of [4, 5]) {
  const title = (text) => `MQTT ${protocolVersion === 5 ? '5' : '3.1.1'}: ${text}`;

  test(title("a Tasmota's first packets, its commands and its Will"), async (t) => {
    const tenant = await tenantWith(t);
    const plug = await connectRaw(t, adapter.ports.mqtt, protocolVersion);
    await plug.logIn(tenant.id, 'd', LWT);
    const filters = ['cmnd/d/#', 'cmnd/tasmotas/#', 'spBv1.0/STATE/host', 'cmnd/stranger/#'];
    plug.send(
      { cmd: 'publish', topic: 'tele/d/LWT', payload: 'Online', retain: true },
      { cmd: 'publish', topic: 'cmnd/d/POWER', payload: '' },
      { cmd: 'subscribe', messageId: 1, subscriptions: filters.map((topic) => ({ topic, qos: 2 })) },
      { cmd: 'publish', topic: 'tele/d/SENSOR', payload: '{}' },
    );
    const { granted } = await plug.next();
    t.deepEqual(
      granted.map((code) => Math.min(code, 0x80)),
      [1, 0x80, 0x80, 0x80],
    );
    t.like(await awaited(tenant.app.telemetry, 1), [{ content_type: 'application/json' }]);

    const outcome = tenant.app.command('d', { subject: 'POWER' });
    const command = await plug.next();
    t.like(command, { topic: 'cmnd/d/POWER', qos: 1, payload: Buffer.from('on') });
    plug.send({ cmd: 'puback', messageId: command.messageId });
    t.deepEqual(await outcome, ACCEPTED);

    plug.socket.destroy();
    const events = await awaited(() => eventsOf(tenant), 2);
    t.deepEqual(events.map(summary), ['d tele/d/LWT Online', 'd tele/d/LWT Offline']);
    for (const event of events) t.like(event, { durable: true, message_annotations: { 'x-opt-retain': true } });
  });

  test(title('a gateway publishes, gets requests and responds for a device'), async (t) => {
    const tenant = await tenantWith(t);
    const gateway = await tenant.connect('d', { protocolVersion });
    t.true(await isServed(gateway, 'tele/child/SENSOR'));
    t.deepEqual(tenant.app.telemetry().map(summary), ['child tele/child/SENSOR x']);
    t.is(await gateway.subscribe('rpc/+/#', 1), 1);
    for (const [id, suffix, status] of [
      ['first', '', 200],
      ['second', '/404', 404],
    ]) {
      t.deepEqual(await tenant.app.request('child', id), ACCEPTED);
      const [, requestId] = /^rpc\/child\/set\/([^/]+)$/.exec((await gateway.next()).topic);
      await gateway.publish(`reply/child/${requestId}${suffix}`, 'done');
      t.like((await tenant.app.response(id)).application_properties, { status, device_id: 'child' });
    }
  });

  test(title('a filter gets only the commands that it matches, until it is unsubscribed'), async (t) => {
    const tenant = await tenantWith(t);
    const device = await tenant.connect('d', { protocolVersion });
    t.is(await device.subscribe('cmnd/child/POWER', 0), 0);
    t.deepEqual(await tenant.app.command('child', { subject: 'Restart' }), RELEASED);
    t.deepEqual(await tenant.app.command('d', { subject: 'POWER' }), RELEASED);
    t.deepEqual(await tenant.app.command('child', { subject: 'POWER' }), ACCEPTED);
    t.like(await device.next(), { topic: 'cmnd/child/POWER', qos: 0 });
    await device.client.unsubscribeAsync('cmnd/child/POWER');
    t.deepEqual(await tenant.app.announced('child', 2), [-1, 0]);
    t.is(device.received.length, 1);
  });
}

for (const [topic, reason, number] of [
  ['tele/stranger/SENSOR', 'gateway-not-authorized', 1],
  ['tele/nobody/LWT', 'device-unknown', 2],
  ['reply/stranger/003abcapp', 'gateway-not-authorized', 3],
  ['cmnd/stranger/POWER', 'gateway-not-authorized', 5],
]) {
  test(`a rule gives no permission for ${topic}, and the refusal names the rule`, async (t) => {
    const tenant = await tenantWith(t);
    t.false(await isServed(await tenant.connect(), topic));
    t.true((await refusal(tenant, reason)).detail.endsWith(`(topic rule ${number})`));
    t.deepEqual([...tenant.app.telemetry(), ...tenant.app.events()], []);
  });
}

test("a rule gives no permission for a Will or for another device's commands", async (t) => {
  const tenant = await tenantWith(t);
  const device = await tenant.connect('d', { will: { topic: 'tele/stranger/LWT', payload: 'gone' } });
  t.is(await device.subscribe('#', 1), 1);
  t.deepEqual(await tenant.app.command('stranger'), RELEASED);
  t.deepEqual(await tenant.app.commandTo(`control/${tenant.id}/d`, 'stranger'), RELEASED);
  t.deepEqual(await tenant.app.command('child'), ACCEPTED);
  t.is((await device.next()).topic, 'cmnd/child/set');
  await device.vanish();
  const detail = 'the Will is dropped: the gateway is disabled or may not act for the device (topic rule 2)';
  await adapter.logged({ tenantId: tenant.id, detail });
  t.deepEqual(eventsOf(tenant), []);
});

test("Hono's topics come first, and rules hold only in their own tenant", async (t) => {
  const tenant = await tenantWith(t, [{ publish: '#', as: 'ignore' }, ...RULES]);
  const other = await tenantWith(t, []);
  const device = await tenant.subscriber('d', 'c///q/#');
  t.is(await device.subscribe('cmnd/d/#', 1), 1);
  await tenant.app.command('d');
  t.is((await device.next()).topic, 'c///q//set');
  for (const topic of ['t', 'tele/d/SENSOR']) t.true(await isServed(device, topic));
  t.deepEqual(tenant.app.telemetry().map(summary), ['d t x']);
  t.false(await isServed(device, `t/${other.id}/d`));
  await refusal(tenant, 'foreign-tenant');
  t.false(await isServed(await other.connect(), 'tele/d/SENSOR'));
  t.notRegex((await refusal(other, 'unknown-endpoint')).detail, /rule/);
});

test('ignored messages are acknowledged in their turn and counted, and use no data volume', async (t) => {
  const quota = { 'max-bytes': 3, 'effective-since': '2020-01-01T00:00:00Z' };
  const tenant = await tenantWith(t, RULES, { 'resource-limits': { 'data-volume': quota } });
  const device = await connectRaw(t, adapter.ports.mqtt);
  await device.logIn(tenant.id, 'd');
  const topics = ['stat/a', 'tele/d/SENSOR', 'stat/a', 'stat/a', 'tele/d/SENSOR', 'stat/b', 'tele/d/SENSOR'];
  device.send(...topics.map((topic, at) => ({ cmd: 'publish', topic, payload: 'x', qos: 1, messageId: at + 1 })));
  for (const at of topics.keys()) t.like(await device.next(), { cmd: 'puback', messageId: at + 1 });
  t.is(tenant.app.telemetry().length, 3);
  t.is(await adapter.metric('mooring_ignored_messages_total', { tenant: tenant.id }), 4);
  device.send({ cmd: 'publish', topic: 'tele/d/SENSOR', payload: 'x' });
  await refusal(tenant, 'data-volume-limit');
});

test('errors are reported on the error topic, and say whether a rule matched', async (t) => {
  const device = await (await tenantWith(t)).connect();
  await device.subscribe('error//+/#', 0);
  for (const [topic, reported, message] of [
    ['tele/nobody/SENSOR', /^error\/\/nobody\/telemetry\/\d+\/404$/, /\(topic rule 1\)$/],
    ['reply/d/003abcapp/ok', /^error\/\/\/command-response\/\d+\/400$/, /\(topic rule 4\)$/],
    ['tele/d/STATE', /^error\/\/\/unknown\/\d+\/404$/, /no topic rule matches/],
  ]) {
    t.true(await isServed(device, topic));
    const report = await device.next();
    t.regex(report.topic, reported);
    t.regex(JSON.parse(report.payload).message, message);
  }
});

test("a message's own content type comes before its rule's, and it needs none to be empty", async (t) => {
  const tenant = await tenantWith(t);
  const { client, publish } = await tenant.connect('d', { protocolVersion: 5 });
  await client.publishAsync('tele/d/SENSOR', 'x', { qos: 1, properties: { contentType: 'text/plain', topicAlias: 1 } });
  await client.publishAsync('', 'y', { qos: 1, properties: { topicAlias: 1 } });
  t.like(tenant.app.telemetry(), [{ content_type: 'text/plain' }, { content_type: 'application/json' }]);
  await publish('tele/d/LWT/?hono-ttl=9', '');
  t.like(await awaited(tenant.app.events, 1), [{ content_type: 'application/octet-stream', ttl: 9000 }]);
});

test("a rule's mapper converts its messages and commands, and no others", async (t) => {
  const tenant = await tenantWith(t, [
    { publish: 'proto', as: 'telemetry', mapper: 'protobuf:farm.Reading' },
    { publish: 'loud', as: 'telemetry', mapper: 'loud' },
    { publish: 'lost', as: 'telemetry', mapper: 'nowhere' },
    { publish: 'plain', as: 'telemetry' },
    { command: 'valve/{command}', mapper: 'protobuf:farm.Valve.Set' },
    { command: 'loud/{command}', mapper: 'loud' },
    { command: 'plain/{command}' },
  ]);
  const device = await tenant.connect();
  for (const topic of ['proto', 'loud', 'plain']) await device.publish(topic, topic === 'proto' ? READING : 'x');
  t.deepEqual(tenant.app.telemetry().map(summary), [`d proto ${READING_JSON}`, 'd loud X', 'd plain x']);
  for (const [filter, subject, payload] of [
    ['valve/open', 'open', '\x08\x01'],
    ['loud/shout', 'shout', '{"OPEN":TRUE}'],
    ['plain/#', 'say', '{"open":true}'],
  ]) {
    await device.subscribe(filter, 1);
    t.deepEqual(await tenant.app.command('d', { subject, ...body('{"open":true}') }), ACCEPTED);
    t.is((await device.next()).payload, payload);
  }
  t.false(await isServed(device, 'lost'));
  t.regex((await refusal(tenant, 'mapper-failed')).detail, /"nowhere" \(topic rule 3\)/);
});

test("a rule without {device} takes any name for the client, and its commands go to the client's first filter", async (t) => {
  const tenant = await tenantWith(t, [{ command: 'cmnd/+/{command}' }]);
  const plug = await tenant.subscriber('d', 'cmnd/tasmota_0A1B2C/#');
  for (const filter of ['cmnd/tasmotas/#', 'cmnd/child/#']) t.is(await plug.subscribe(filter, 1), 1);
  t.deepEqual(await tenant.app.command('child'), RELEASED);
  t.deepEqual(await tenant.app.command('d'), ACCEPTED);
  t.deepEqual(
    plug.received.map(({ topic }) => topic),
    ['cmnd/tasmota_0A1B2C/set'],
  );
});

test('a filter that names no device of the client is granted by a later rule', async (t) => {
  const tenant = await tenantWith(t, [...RULES, { command: 'cmnd/tasmotas/{command}' }]);
  const plug = await tenant.subscriber('d', 'cmnd/tasmotas/#');
  await tenant.app.command('d');
  t.is((await plug.next()).topic, 'cmnd/tasmotas/set');
});

test('changed rules hold for the routes, the filters and the Will of a connection that stays', async (t) => {
  const tenant = await tenantWith(t);
  const device = await tenant.connect('d', { will: { topic: 'gone', payload: 'bye' } });
  t.is(await device.subscribe('cmnd/#', 1), 1);
  for (const topic of ['tele/d/SENSOR', 'stat/a']) t.true(await isServed(device, topic));

  await changeRules(tenant, [
    { publish: 'tele/#', as: 'ignore' },
    { publish: '#', as: 'event' },
    { command: 'cmnd/{command}/now' },
  ]);
  for (const topic of ['tele/d/SENSOR', 'stat/a']) t.true(await isServed(device, topic));
  t.deepEqual(await tenant.app.command('d'), ACCEPTED);
  t.is((await device.next()).topic, 'cmnd/set/now');

  await changeRules(tenant, [{ publish: 'gone', as: 'event' }]);
  t.deepEqual(await tenant.app.command('d'), RELEASED);
  t.false(await isServed(device, 'stat/a'));
  t.deepEqual((await awaited(() => eventsOf(tenant), 2)).map(summary), ['d stat/a x', 'd gone bye']);
  t.is(tenant.app.telemetry().length, 1);
});

test('a rule that changes while its device is looked up leaves no old route', async (t) => {
  const tenant = await tenantWith(t);
  const gateway = await tenant.connect();
  const [asked, held] = [Promise.withResolvers(), Promise.withResolvers()];
  tenant.intercept = ({ properties }) =>
    properties?.device_id === 'child' ? (asked.resolve() ?? held.promise) : undefined;
  const first = gateway.publish('tele/child/SENSOR');
  await asked.promise;
  await changeRules(tenant, [{ publish: 'tele/{device}/#', as: 'event' }]);
  // The shard has the new rules before the lookup ends.
  t.true(await isServed(await tenant.connect('stranger'), 'tele/stranger/new'));
  held.resolve();
  await first;
  await gateway.publish('tele/child/SENSOR');
  t.deepEqual(tenant.app.telemetry(), []);
  t.is((await awaited(tenant.app.events, 3)).length, 3);
});

test('a Will cannot be a response', async (t) => {
  const tenant = await tenantWith(t, [{ publish: 'reply/+', as: 'event' }]);
  const device = await tenant.connect('d', { will: { topic: 'reply/003abcapp', payload: 'x' } });
  await changeRules(tenant, [{ publish: 'reply/{request}', as: 'response' }]);
  await device.vanish();
  t.regex((await refusal(tenant, 'invalid-topic')).detail, /^the Will is dropped: it is neither/);
});

test("another registry's faulty rule is skipped and logged once, and the rest goes on working", async (t) => {
  const tenant = Object.assign(await tenantWith(t, [{ publish: 'a/#/b', as: 'event' }, ...RULES]), {
    cacheControl: 'no-cache',
  });
  const device = await tenant.connect();
  for (const topic of ['t', 'tele/d/SENSOR', 'tele/d/SENSOR']) t.true(await isServed(device, topic));
  tenant.record = { ext: { topics: 'tele/#' } };
  t.true(await isServed(device, 't'));
  await adapter.logged({ tenantId: tenant.id, detail: 'expected a list of topic rules' });
  const lines = adapter.log.filter(({ tenantId, msg }) => tenantId === tenant.id && msg === 'topic rules skipped');
  t.is(lines.length, 2);
  t.like(lines[0], { level: 'warn', detail: 'rule 1: + and # must each be a whole level, and # the last' });
});

test("the trace of a gateway's device says which rule matched", async (t) => {
  const tenant = await tenantWith(t);
  const trace = await consoleOf(adapter).trace(t, { tenant: tenant.id, device: 'child' });
  const gateway = await tenant.subscriber('d', 'cmnd/child/#');
  for (const topic of ['tele/child/SENSOR', 'tele/d/SENSOR', 'cmnd/child/POWER']) await gateway.publish(topic);
  await tenant.app.command('child');
  const events = await trace.seen('command delivered');
  t.deepEqual(
    events.filter(({ name }) => name === 'rule').map(({ fields }) => Object.values(fields).join(' ')),
    [
      '7 cmnd/{device}/{command} command cmnd/child/#',
      '1 tele/{device}/SENSOR telemetry',
      '5 cmnd/{device}/POWER ignore',
      '7 cmnd/{device}/{command} command cmnd/child/set',
    ],
  );
  t.truthy(eventIn(events, 'outcome ignored'));
});
