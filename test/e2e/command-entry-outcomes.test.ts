// The hono1.2 profile against a scripted Device Connection service, with the test as the other instance.
import test from 'ava';
import rhea from 'rhea';
import { peerSettings, registrySettings } from '../support/adapter.ts';
import { ACCEPTED, connectApplication, RELEASED } from '../support/application.ts';
import { connectDevice } from '../support/device.ts';
import { startFakeRegistry } from '../support/fake-registry.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const [SET, REMOVE] = ['set', 'remove'].map((verb) => `${verb}-cmd-handling-adapter-instance`);
const GET = 'get-cmd-handling-adapter-instances';
const BAD_REQUEST = { kind: 'rejected', condition: 'hono:bad-request' };

const site = await startSite();
const [registry, service] = [await startFakeRegistry(site), await startFakeRegistry(site)];
const settings = {
  MOORING_PROFILE: 'hono1.2',
  ...registrySettings(registry.port, { RESPONSE_CACHE_MAX_SIZE: 0 }),
  ...peerSettings('DEVICECONNECTION', service.port),
};
const adapter = await site.adapter({ ...settings, HONO_MESSAGING_FLOW_LATENCY: 1000 });
test.after.always(() => site.close());

const entryOf = (deviceId, instanceId) => ({
  status: 200,
  body: { 'adapter-instances': [{ 'device-id': deviceId, 'adapter-instance-id': instanceId }] },
});

/** A tenant whose device `d` is subscribed. `answers` replaces the service's replies, by subject. */
async function newTenant(t, on = adapter) {
  const tenant = registry.addTenant({ d: {}, other: {}, gw: {}, gw2: {}, edge: { via: ['gw', 'gw2'] } });
  const [entries, answers] = [new Map(), {}];
  service.addTenant({}, {}, tenant.id).intercept = ({ subject, properties: { device_id, adapter_instance_id } }) => {
    if (answers[subject]) return answers[subject];
    if (subject === GET) return entries.has(device_id) ? entryOf(device_id, entries.get(device_id)) : { status: 404 };
    if (subject === SET) entries.set(device_id, adapter_instance_id);
    if (subject === REMOVE) entries.delete(device_id);
    return { status: 204 };
  };
  const app = await connectApplication(t, site.network, tenant.id);
  const connect = (deviceId) => connectDevice(t, on.ports.mqtt, tenant.id, deviceId);
  const device = await connect('d');
  t.is(await device.subscribe('c///q/#', 1), 1);
  const requests = (subject) => service.requests.filter((one) => one.tenantId === tenant.id && one.subject === subject);
  return { tenant, app, device, connect, entries, answers, requests, instanceId: entries.get('d') };
}

test('a subscription sets the entry of the id that it names, and the service is asked for every command', async (t) => {
  const { app, connect, entries, requests } = await newTenant(t);
  const gateway = await connect('gw');
  await gateway.subscribe('c//+/q/#', 1);
  await gateway.subscribe('c//edge/q/#', 1);
  t.deepEqual([...entries.keys()], ['d', 'gw', 'edge']);
  t.deepEqual([await app.command('d'), await app.command('edge')], [ACCEPTED, ACCEPTED]);
  t.like(requests(GET), [
    { properties: { device_id: 'd' }, body: { 'gateway-ids': { length: 0 } } },
    { properties: { device_id: 'edge' }, body: { 'gateway-ids': ['gw', 'gw2'] } },
  ]);
  await gateway.vanish();
  t.deepEqual(
    [await app.announced('gw', 2), await app.announced('edge', 2)],
    [
      [-1, 0],
      [-1, 0],
    ],
  );
  t.deepEqual([...entries.keys()], ['d']);
});

test('a refused entry refuses the filter, and announces nothing', async (t) => {
  const { app, connect, answers, requests } = await newTenant(t);
  Object.assign(answers, { [SET]: { status: 403 }, [REMOVE]: { status: 404 } });
  const device = await connect('other');
  t.is(await device.subscribe('c///q/#', 1), 0x80);
  await until(() => requests(REMOVE).length > 0);
  answers[SET] = undefined;
  t.is(await device.subscribe('c///q/#', 1), 1);
  t.deepEqual(await app.announced('other'), [-1]);
});

for (const [status, attempts, ttds] of [
  [412, 1, [-1, -1]],
  [404, 1, [-1, 0, -1]],
  [503, 2, [-1, 0, -1]],
]) {
  test(`a removal that is answered with ${status} leads to the notifications ${ttds}`, async (t) => {
    const { app, device, connect, answers, requests } = await newTenant(t);
    answers[REMOVE] = { status };
    await device.vanish();
    await until(() => requests(REMOVE).length >= attempts);
    await (await connect('d')).subscribe('c///q/#', 1);
    t.deepEqual(await app.announced('d', ttds.length), ttds);
  });
}

test('a bad address is rejected, and any other invalid command only if its device is online', async (t) => {
  const { app, entries } = await newTenant(t);
  const { received } = await app.receive('command_internal/unused');
  entries.set('other', 'unused');
  const cases = [
    ['d', { to: undefined }, BAD_REQUEST],
    ['d', { to: 'command/T' }, BAD_REQUEST],
    ['d', { to: 'command/elsewhere/d' }, { kind: 'rejected', condition: 'amqp:unauthorized-access' }],
    ['d', { subject: undefined }, BAD_REQUEST],
    ['other', { subject: undefined }, BAD_REQUEST],
    ['gw', { subject: undefined }, RELEASED],
    ['unknown', { subject: undefined }, RELEASED],
    ['unknown', {}, RELEASED],
    ['gw', {}, RELEASED],
  ];
  for (const [deviceId, fields, outcome] of cases) {
    t.deepEqual(await app.command(deviceId, fields), outcome, `${deviceId} ${Object.entries(fields)}`);
  }
  t.deepEqual(received, []);
});

test('a command is released unless the service names an instance that has the device or its gateway', async (t) => {
  const { app, device, connect, answers, instanceId } = await newTenant(t);
  await (await connect('gw')).subscribe('c//+/q/#', 1);
  const { received } = await app.receive('command_internal/a/..');
  const replies = [
    entryOf('d', instanceId),
    entryOf('gw2', instanceId),
    entryOf('gw', 'gives no credit'),
    entryOf('gw', 'x'.repeat(2000)),
    entryOf('gw', 'a/..'),
    entryOf('gw', 7),
    { status: 200, body: { 'adapter-instances': [] } },
    { status: 200, body: Buffer.from('junk') },
    ...[400, 404, 500].map((status) => ({ status })),
  ];
  for (const reply of replies) {
    answers[GET] = reply;
    t.deepEqual(await app.command('edge'), RELEASED, JSON.stringify(reply));
  }
  answers[GET] = entryOf('gw', instanceId);
  t.deepEqual(await app.command('edge'), ACCEPTED);
  t.deepEqual([device.received, received], [[], []]);
});

test("the copy for another instance is whole, names the gateway, and gets that instance's outcome", async (t) => {
  const { tenant, app, answers } = await newTenant(t);
  const { received } = await app.receive('command_internal/Hono MQTT Adapter-1', { autoaccept: false });
  const cases = [
    ['edge', { a: 'b' }, { a: 'b' }, (delivery) => delivery.accept(), ACCEPTED],
    ['gw', { a: 'b' }, { a: 'b', via: 'gw' }, (delivery) => delivery.release(), RELEASED],
    [
      'gw2',
      undefined,
      { via: 'gw2' },
      (delivery) => delivery.reject({ condition: 'x:y' }),
      { kind: 'rejected', condition: 'x:y' },
    ],
  ];
  for (const [index, [subscribedId, sent, copied, answer, expected]] of cases.entries()) {
    answers[GET] = entryOf(subscribedId, 'Hono MQTT Adapter-1');
    const fields = { body: 'on', message_annotations: { c: 'd' }, content_type: 'text/plain' };
    const outcome = app.request('edge', `id${index}`, { ...fields, application_properties: sent });
    const { message, delivery } = await until(() => received[index]);
    const reply_to = `command_response/${tenant.id}/app`;
    t.like(message, { ...fields, to: `command/${tenant.id}/edge`, message_id: `id${index}`, reply_to });
    t.deepEqual(message.application_properties, copied);
    answer(delivery);
    t.deepEqual(await outcome, expected);
  }
});

test('a command is released if the other instance gives no outcome in time', async (t) => {
  const hasty = await site.adapter(
    {
      ...settings,
      HONO_COMMAND_SEND_MESSAGE_TIMEOUT: 100,
      HONO_MQTT_COMMAND_ACK_TIMEOUT: 10,
      HONO_COMMAND_FLOW_LATENCY: 10_000,
    },
    t,
  );
  const { app, entries } = await newTenant(t, hasty);
  const { received } = await app.receive('command_internal/mute', { autoaccept: false });
  entries.set('other', 'mute');
  t.deepEqual(await app.command('other'), RELEASED);
  t.is(await until(() => received.length), 1);
});

test('while the registry fails, a command still reaches a client here, and is not passed on', async (t) => {
  const caching = await site.adapter(
    { ...settings, ...registrySettings(registry.port, { RESPONSE_CACHE_MAX_SIZE: 100 }) },
    t,
  );
  const { tenant, app, connect, entries, answers, instanceId } = await newTenant(t, caching);
  tenant.cacheControl = 'max-age=1';
  const gateway = await connect('gw');
  await gateway.subscribe('c//+/q/#', 1);
  answers[GET] = entryOf('gw', instanceId);
  t.deepEqual(await app.command('edge'), ACCEPTED);
  let failed = 0;
  tenant.intercept = ({ properties }) => {
    if (properties.device_id === 'edge' && !properties.gateway_id) failed++;
    return { status: 503 };
  };
  await until(async () => t.deepEqual(await app.command('edge'), ACCEPTED) && failed > 0);

  const { received } = await app.receive('command_internal/during-outage');
  answers[GET] = undefined;
  entries.set('other', 'during-outage');
  t.deepEqual([await app.command('other'), received], [RELEASED, []]);
});

test("a command on the instance's own address is delivered or released, and never passed on", async (t) => {
  const { app, connect, entries, instanceId, requests } = await newTenant(t);
  const gateway = await connect('gw');
  await gateway.subscribe('c//+/q/#', 1);
  entries.set('other', 'elsewhere');
  const send = (deviceId, via) =>
    app.commandTo(`command_internal/${instanceId}`, deviceId, {
      application_properties: { via, n: rhea.types.wrap_int(1) },
    });
  const outcomes = [await send('d'), await send('edge', 'gw'), await send('other'), await send('other', 'gw')];
  t.deepEqual(outcomes, [ACCEPTED, ACCEPTED, RELEASED, RELEASED]);
  t.deepEqual([gateway.received.length, requests(GET)], [1, []]);
});

test.serial('after a reconnect, lost entries are set again and the others are left alone', async (t) => {
  const [lost, intact] = [await newTenant(t), await newTenant(t)];
  for (const { connect } of [lost, intact]) {
    for (const deviceId of ['other', 'gw']) await (await connect(deviceId)).subscribe('c///q/#', 1);
  }
  lost.entries.clear();
  lost.entries.set('gw', 'newer');
  service.dropConnections();
  await until(() => lost.entries.size === 3 && intact.requests(GET).length > 0);
  t.deepEqual(Object.fromEntries(lost.entries), { d: lost.instanceId, other: lost.instanceId, gw: 'newer' });
  t.deepEqual(await lost.app.command('d'), ACCEPTED);
  t.deepEqual([intact.requests(GET).length, intact.requests(SET).length], [1, 3]);
});
