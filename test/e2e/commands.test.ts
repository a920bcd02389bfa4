import { once } from 'node:events';
import { createServer } from 'node:http';
import test from 'ava';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { editDevice } from '../support/edit-device.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const DEVICES = { d: [], other: [], gw: [], gw2: [], edge: ['gw'], roamer: ['gw', 'gw2'] };
const BAD_REQUEST = { kind: 'rejected', condition: 'hono:bad-request' };
const [site, mapper] = await Promise.all([startSite(), startMapper()]);
const [adapter, anonymous] = await Promise.all([
  site.adapter({
    HONO_MQTT_MAPPERENDPOINTS_UPPER_HOST: '127.0.0.1',
    HONO_MQTT_MAPPERENDPOINTS_UPPER_PORT: String(mapper.address().port),
    HONO_MQTT_MAPPERENDPOINTS_UPPER_URI: '/',
    HONO_MQTT_MAPPERENDPOINTS_UPPER_TLSENABLED: 'false',
  }),
  site.adapter({ HONO_MQTT_AUTHENTICATION_REQUIRED: 'false', HONO_MQTT_COMMAND_ACK_TIMEOUT: '100' }),
]);
test.after.always(async () => {
  await site.close();
  mapper.close();
});

/** Turns payloads to upper case, the payload `slow` slowly, and fails on `fail`. */
async function startMapper() {
  const server = createServer(async (request, response) => {
    const text = Buffer.concat(await request.toArray()).toString();
    response.statusCode = text === 'fail' ? 500 : 200;
    setTimeout(() => response.end(text.toUpperCase()), text === 'slow' ? 100 : 0);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

// `$` is the tenant. The subscribed id is the one that the notifications name.
const forms = [
  ['d', 'command///req/#', 'd', 'd', 'command///req'],
  ['d', 'c///q/#', 'd', 'd', 'c///q'],
  ['d', 'c///req/#', 'd', 'd', 'c///req'],
  ['d', 'command/+/+/req/#', 'd', 'd', 'command///req'],
  ['d', 'command/$/d/q/#', 'd', 'd', 'command/$/d/q'],
  ['d', 'command//d/req/#', 'd', 'd', 'command//d/req'],
  ['d', 'command/$//req/#', 'd', 'd', 'command/$//req'],
  ['gw', 'command//+/req/#', 'gw', 'edge', 'command//edge/req'],
  ['gw', 'command//+/req/#', 'gw', 'gw', 'command///req'],
  ['gw', 'command/+/+/req/#', 'gw', 'edge', 'command//edge/req'],
  ['gw', 'c/$/+/q/#', 'gw', 'edge', 'c/$/edge/q'],
  ['gw', 'command//edge/req/#', 'edge', 'edge', 'command//edge/req'],
  ['gw', 'c/+/roamer/q/#', 'roamer', 'roamer', 'c//roamer/q'],
  [undefined, 'command/$/d/req/#', 'd', 'd', 'command/$/d/req'],
  [undefined, 'c/$/edge/q/#', 'edge', 'edge', 'c/$/edge/q'],
];
for (const [index, [client, filter, subscribedId, deviceId, prefix]] of forms.entries()) {
  const qos = index % 2;
  test(`${client ?? 'an anonymous client'} on ${filter} at QoS ${qos} gets and answers commands for ${deviceId}`, async (t) => {
    const app = await site.tenant(t, DEVICES);
    const [ownFilter, topic] = [filter, prefix].map((text) => text.replace('$', app.id));
    const device = await app.connect(client ? adapter : anonymous, client);
    t.is(await device.subscribe(ownFilter, qos), qos);
    await app.announced(subscribedId);

    // The anonymous adapter is too impatient for a busy machine's PUBACK, which is tested on its own.
    const outcomes = [await app.command(deviceId, { subject: 'reboot' }), await app.request(deviceId, 'abc')];
    if (client) t.deepEqual(outcomes, [ACCEPTED, ACCEPTED]);
    t.like(await device.next(), { topic: `${topic}//reboot`, payload: 'on', qos, retain: false });
    t.like(await device.next(), { topic: `${topic}/003abcapp/set` });

    const [endpoint, tenant] = topic.split('/');
    const level = deviceId === client && tenant === '' ? '' : deviceId;
    await device.publish(`${endpoint}/${tenant}/${level}/${endpoint === 'c' ? 's' : 'res'}/003abcapp/200`, 'done');
    const { application_properties, body } = await app.response('abc');
    t.like(application_properties, { status: 200, tenant_id: app.id, device_id: deviceId });
    t.is(body.content.toString(), 'done');

    await device.client.unsubscribeAsync(ownFilter);
    t.deepEqual(await app.announced(subscribedId, 2), [-1, 0]);
  });
}

test("a filter that is malformed or not the client's own is refused, and the connection stays", async (t) => {
  const app = await site.tenant(t, DEVICES);
  const [device, nobody] = await Promise.all([app.connect(adapter, 'd'), app.connect(anonymous)]);
  const filters = ['#', 'command/#', 'command///res/#', 'command/foreign//req/#', 'c//edge/q/#', 'c//unknown/q/#'];
  for (const filter of filters) t.is(await device.subscribe(filter, 1), 0x80, filter);
  t.is(await device.subscribe('command///req/#', 2), 0x80);
  for (const filter of ['c///q/#', `c/${app.id}/+/q/#`, `c/${app.id}/unknown/q/#`]) {
    t.is(await nobody.subscribe(filter, 1), 0x80, filter);
  }
  t.is(await device.subscribe('c///q/#', 1), 1);
  await app.announced('d');
  t.is(app.events().length, 1);
});

test('a valid, an invalid and an undeliverable command back to back are accepted, rejected and released', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const device = await app.subscriber(adapter, 'd');
  const round = () => [app.command('d'), app.command('d', { subject: undefined }), app.command('unknown')];
  t.deepEqual(await Promise.all([...round(), ...round(), app.command('other')]), [
    ...[ACCEPTED, BAD_REQUEST, RELEASED],
    ...[ACCEPTED, BAD_REQUEST, RELEASED],
    RELEASED,
  ]);
  t.is(device.received.length, 2);
});

test("a command for another tenant's device is rejected on every link", async (t) => {
  const [app, victim] = await Promise.all([site.tenant(t, DEVICES), site.tenant(t, DEVICES)]);
  const devices = await Promise.all([app.subscriber(adapter, 'd'), victim.subscriber(adapter, 'd')]);
  const to = `command/${victim.id}/d`;
  t.deepEqual(await app.command('d', { to }), BAD_REQUEST);
  t.deepEqual(await app.commandTo(`control/${app.id}/d`, 'd', { to }), BAD_REQUEST);
  t.deepEqual(await app.request('d', 'id', { reply_to: `command_response/${victim.id}/app` }), BAD_REQUEST);
  t.deepEqual([devices[0].received, devices[1].received], [[], []]);
});

test('a control link delivers only to the device or one of its gateways', async (t) => {
  const app = await site.tenant(t, { ...DEVICES, gw: ['gw2'] });
  const [gateway, stranger] = await Promise.all(['gw', 'other'].map((id) => app.subscriber(adapter, id, 'c//+/q/#')));
  const actingForGateway = await app.subscriber(adapter, 'gw2', 'c//roamer/q/#');
  t.deepEqual(await app.commandTo(`control/${app.id}/gw`, 'edge'), ACCEPTED);
  for (const [client, deviceId] of [
    ['other', 'edge'],
    ['other', 'roamer'],
    ['gw', 'd'],
    ['gw2', 'edge'],
  ]) {
    t.deepEqual(await app.commandTo(`control/${app.id}/${client}`, deviceId), RELEASED);
  }
  t.deepEqual(
    [gateway, stranger, actingForGateway].map(({ received }) => received.length),
    [1, 0, 0],
  );
});

test('a gateway that has lost its right gets no more commands', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const uncached = await site.adapter({ HONO_REGISTRATION_RESPONSE_CACHE_MAX_SIZE: '0' }, t);
  const gateway = await app.subscriber(uncached, 'gw', 'c//edge/q/#');
  t.deepEqual(await app.command('edge'), ACCEPTED);
  await editDevice(site.store, app.id, 'edge', { via: ['gw2'] });
  t.deepEqual(await app.command('edge'), RELEASED);
  t.deepEqual(await app.commandTo(`control/${app.id}/gw`, 'edge'), RELEASED);
  t.is(gateway.received.length, 1);
});

test("a gateway needs + for its devices' commands, and a filter for one device comes first", async (t) => {
  const app = await site.tenant(t, DEVICES);
  const gateway = await app.subscriber(adapter, 'gw');
  t.deepEqual(await app.command('edge'), RELEASED);
  await gateway.subscribe('c//edge/q/#', 0);
  await gateway.subscribe('command//+/req/#', 1);
  t.deepEqual(await app.command('edge'), ACCEPTED);
  t.like(await gateway.next(), { topic: 'c//edge/q//set', qos: 0 });
});

test('a command follows the gateway that the device last acted through, or the device itself', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const gateways = await Promise.all(['gw', 'gw2'].map((id) => app.subscriber(adapter, id, 'c//+/q/#')));
  t.deepEqual(await app.command('roamer'), RELEASED);
  for (let round = 0; round < 20; round++) {
    const gateway = gateways[round % 2];
    await gateway.publish('t//roamer');
    t.deepEqual(await app.command('roamer', { body: `${round}` }), ACCEPTED);
    t.like(gateway.received.at(-1), { payload: `${round}` });
  }
  const direct = await app.subscriber(adapter, 'roamer');
  t.deepEqual(await app.command('roamer'), ACCEPTED);
  t.is(direct.received.length, 1);
});

test('a filter for one command name gets that command and no other', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const device = await app.subscriber(adapter, 'd', 'command///req/+/config');
  const gateway = await app.subscriber(adapter, 'gw', 'c//+/q/+/led/on');
  t.deepEqual(await app.request('d', 'abc', { subject: 'config' }), ACCEPTED);
  t.deepEqual(await app.command('edge', { subject: 'led/on' }), ACCEPTED);
  t.deepEqual([await app.command('d'), await app.command('edge', { subject: 'led' })], [RELEASED, RELEASED]);
  t.like(gateway.received, [{ topic: 'c//edge/q//led/on' }]);

  await device.subscribe('c///q/+/set', 1);
  await device.client.unsubscribeAsync('command///req/+/config');
  t.deepEqual([await app.command('d', { subject: 'config' }), await app.command('d')], [RELEASED, ACCEPTED]);
  t.deepEqual(
    device.received.map(({ topic }) => topic),
    ['command///req/003abcapp/config', 'c///q//set'],
  );
  await device.vanish();
  t.deepEqual(await app.announced('d', 3), [-1, -1, 0]);
});

test('a command without a PUBACK is released, and its response still arrives on another connection', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const device = await app.subscriber(anonymous, undefined, `c/${app.id}/d/q/#`, { silent: true });
  const answers = await app.receive(`command_response/${app.id}/d/r9`);
  t.deepEqual(await app.request('d', '7', { reply_to: `command_response/${app.id}/d/r9` }), RELEASED);
  t.like(await device.next(), { topic: `c/${app.id}/d/q/1017r9/set` });
  await (await app.connect(adapter, 'd')).publish('command///res/1017r9/404', '');
  t.like((await until(() => answers.received[0])).message, {
    correlation_id: '7',
    application_properties: { status: 404 },
  });
});

test('a PUBACK that is followed at once by the end of the connection still counts', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const device = await app.subscriber(adapter, 'd', undefined, { silent: true });
  const outcome = app.commandTo(`control/${app.id}/d`, 'd');
  await device.next();
  device.client.stream.end(Buffer.from([0x40, 2, 0, 1, 0xe0, 0]));
  t.deepEqual(await outcome, ACCEPTED);
});

test('no body is an empty payload, and an MQTT 5 device gets the content type', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const device = await app.subscriber(adapter, 'd', undefined, { protocolVersion: 5 });
  t.deepEqual(await app.command('d', { body: undefined, content_type: 'text/plain' }), ACCEPTED);
  t.like(await device.next(), { payload: '', properties: { contentType: 'text/plain' } });
});

test("one device's commands keep their order, from a cold cache and beyond the link's credit", async (t) => {
  const app = await site.tenant(t, DEVICES);
  const gateway = await app.subscriber(adapter, 'gw', 'c//+/q/#');
  const bodies = Array.from({ length: 500 }, (_, number) => `${number}`);
  const outcomes = await app.commands('edge', bodies);
  t.true(outcomes.every(({ kind }) => kind === 'accepted'));
  t.deepEqual(
    gateway.received.map(({ payload }) => payload),
    bodies,
  );
});

test('a mapper changes commands without reordering them, and its failure releases', async (t) => {
  const app = await site.tenant(t, DEVICES);
  await site.store.devices.put(app.id, 'gw', { 'upstream-message-mapper': 'upper' });
  const gateway = await app.subscriber(adapter, 'gw', 'c//+/q/#');
  t.deepEqual(await app.commands('edge', ['slow', 'fail', 'quick']), [ACCEPTED, RELEASED, ACCEPTED]);
  t.deepEqual(
    gateway.received.map(({ payload }) => payload),
    ['SLOW', 'QUICK'],
  );
});

test('commands and responses count against the data volume, and in the metrics', async (t) => {
  const period = { mode: 'days', 'no-of-days': 36_500 };
  const limits = { 'data-volume': { 'effective-since': '2020-01-01T00:00:00Z', 'max-bytes': 200, period } };
  const app = await site.tenant(t, DEVICES, { 'minimum-message-size': 100, 'resource-limits': limits });
  const device = await app.subscriber(adapter, 'd', 'c///q/+/set');
  t.deepEqual(await app.command('d', { subject: 'unwanted' }), RELEASED);
  t.deepEqual([await app.command('d'), await app.request('d', 'abc')], [ACCEPTED, ACCEPTED]);
  t.deepEqual(await app.command('d'), { kind: 'rejected', condition: 'amqp:resource-limit-exceeded' });
  t.deepEqual(await app.command('d', { body: undefined }), ACCEPTED);
  await device.publish('c///s/003abcapp/200');
  t.false(device.client.connected);

  const series = (name, direction, status) => adapter.metric(name, { tenant: app.id, direction, status });
  t.is(await series('hono_commands_payload_bytes_sum', 'one-way', 'forwarded'), 100);
  t.is(await series('hono_commands_received_seconds_count', 'one-way', 'forwarded'), 2);
  t.is(await series('hono_commands_received_seconds_count', 'request', 'forwarded'), 1);
  t.is(await series('hono_commands_received_seconds_count', 'one-way', 'unprocessable'), 1);
  t.is(await series('hono_commands_received_seconds_count', 'one-way', 'undeliverable'), 0);
});
