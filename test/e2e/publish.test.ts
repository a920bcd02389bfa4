import test from 'ava';
import { sharedFakeSite, texts } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

const site = sharedFakeSite(test);
const anonymous = sharedFakeSite(test, { HONO_MQTT_AUTHENTICATION_REQUIRED: false, MOORING_SINGLE_THREAD: true });
const DEVICES = { d: {}, child: { via: ['d'] }, 'a%20b': { via: ['d'] }, stranger: {} };

/** `T` in a topic stands for the client's tenant, and `U` for another one with the same devices. */
async function prepare(t, where, template) {
  const [tenant, other] = [where.tenant({}, structuredClone(DEVICES)), where.tenant({}, DEVICES)];
  const topic = template.replace(/\b[TU]\b/, (letter) => (letter === 'T' ? tenant : other).id);
  const arrived = () => [tenant, other].flatMap(({ telemetry, event }) => [...telemetry.messages, ...event.messages]);
  return { tenant, topic, arrived, device: await tenant.connect(t) };
}

const forwarded = [
  ...['t', 'telemetry', 't/', 't//', 't/T/d', 't//d', 't/T/d/more', 't/?a=1;b'].map((topic) => [site, topic, 'd']),
  ...['e', 'event', 'e/T/d', 'e/?hono-ttl=1', 'event/T/d/?a=%2F&b='].map((topic) => [site, topic, 'd']),
  ...['t//child', 'telemetry/T/child', 'e//child', 'event/T/child/?a=1'].map((topic) => [site, topic, 'child']),
  [site, 't//a%20b', 'a%20b'],
  ...['t', 'telemetry', 'e', 'event'].map((endpoint) => [anonymous, `${endpoint}/T/stranger`, 'stranger']),
];

for (const [where, template, deviceId] of forwarded) {
  test(`${where === site ? 'a device' : 'an anonymous client'} publishes for ${deviceId} on ${template}`, async (t) => {
    const { tenant, topic, arrived, device } = await prepare(t, where, template);
    t.is(await device.publish(topic), 'puback');
    const to = `${topic.startsWith('t') ? 'telemetry' : 'event'}/${tenant.id}`;
    t.like(arrived(), [{ to, application_properties: { device_id: deviceId, orig_address: topic } }]);
    t.is(where.network.at(to).messages.length, 1);
    const gatewayId = where === site && deviceId !== 'd' ? 'd' : undefined;
    t.like(tenant.requests('registration').at(-1).properties, { device_id: deviceId, gateway_id: gatewayId });
  });
}

const refused = [
  ...['Telemetry', 'tele', 'control', 'command_response', 'e?hono-ttl=1'].map((name) => [name, 'unknown-endpoint']),
  ['', 'protocol-violation'],
  ...['/t', 't/T', 't/T/', 't/?a=%zz'].map((topic) => [topic, 'invalid-topic']),
  ['t/U/d', 'foreign-tenant'],
  ['e/U/child', 'foreign-tenant'],
  ['t//stranger', 'gateway-not-authorized'],
  ['t//stranger', 'gateway-not-authorized', { qos: 0 }],
  ['t//Child', 'device-unknown'],
  ['e', 'unsupported-qos', { qos: 0 }],
  ['t', 'unsupported-qos', { qos: 2 }],
  ['t', 'invalid-payload', { payload: '' }],
  ['t', 'invalid-payload', { payload: '', qos: 0 }],
  ...['t', 't/T', 't//d'].map((topic) => [topic, 'invalid-topic', {}, anonymous]),
  ['t/T/nobody', 'device-unknown', {}, anonymous],
  ['t/nowhere/d', 'tenant-unknown', {}, anonymous],
];

for (const [template, reason, fields = {}, where = site] of refused) {
  const who = where === site ? 'a device' : 'an anonymous client';
  test.serial(`${who} is closed for "${template}" ${JSON.stringify(fields)}: ${reason}`, async (t) => {
    const { topic, arrived, device } = await prepare(t, where, template);
    await where.endsWith(t, reason, async () => t.is(await device.publish(topic, 'x', fields), 'closed'));
    t.deepEqual(arrived(), []);
  });
}

test('an anonymous adapter ignores a login', async (t) => {
  const tenant = anonymous.tenant();
  await tenant.connect(t, 'nobody', { password: Buffer.from('wrong') });
  t.deepEqual(tenant.requests('credentials'), []);
});

test("one gateway's authority is not another's", async (t) => {
  const { connect, telemetry } = site.tenant({}, DEVICES);
  t.is(await (await connect(t, 'd')).publish('t//child'), 'puback');
  // Both shards have the topic in their caches by the time that the stranger uses it.
  t.is(await (await connect(t, 'd')).publish('t//child'), 'puback');
  t.is(await (await connect(t, 'stranger')).publish('t//child'), 'closed');
  t.is(telemetry.messages.length, 2);
});

const withCacheControl = (cacheControl) => (_request, reply) => ({ ...reply, cacheControl });

for (const cacheControl of [undefined, 'max-age = 180', 'max-age=180']) {
  test(`with the cache directive ${cacheControl}, each lookup is made once`, async (t) => {
    const tenant = Object.assign(site.tenant(), { intercept: withCacheControl(cacheControl) });
    for (let round = 0; round < 3; round++) t.is(await (await tenant.connect(t)).publish('t'), 'puback');
    for (const api of ['tenant', 'credentials', 'registration']) t.is(tenant.requests(api).length, 1, api);
  });
}

for (const [cacheControl, reason, change] of [
  ['no-cache', 'tenant-disabled', ({ record }) => Object.assign(record, { enabled: false })],
  ['no-cache', 'adapter-disabled', ({ record }) => Object.assign(record, { adapters: [{ type: 'hono-http' }] })],
  ['max-age = 0', 'device-unknown', ({ devices }) => delete devices.d],
]) {
  test.serial(`with ${cacheControl}, the next message meets ${reason}`, async (t) => {
    const tenant = Object.assign(site.tenant(), { intercept: withCacheControl(cacheControl) });
    const device = await tenant.connect(t);
    t.is(await device.publish('t', 'before'), 'puback');
    change(tenant);
    await site.endsWith(t, reason, async () => t.is(await device.publish('t', 'after'), 'closed'));
    t.deepEqual(texts(tenant.telemetry.messages), ['before']);
  });
}

test('a cached answer expires, also for a client that keeps publishing', async (t) => {
  const tenant = Object.assign(site.tenant(), { intercept: withCacheControl('max-age = 1') });
  const device = await tenant.connect(t);
  t.is(await device.publish('t'), 'puback');
  delete tenant.devices.d;
  await until(async () => (await device.publish('t')) === 'closed');
});

test('a failed lookup is not cached', async (t) => {
  const tenant = site.tenant();
  t.is(await (await tenant.connect(t)).publish('t//late'), 'closed');
  tenant.devices.late = { via: ['d'] };
  t.is(await (await tenant.connect(t)).publish('t//late'), 'puback');
});
