import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { sharedFakeSite, startFakeSite, texts } from '../support/fake-site.ts';
import { allPorts, quota } from '../support/logins.ts';
import { SCHEMES } from '../support/sockets.ts';

const scope = fileScope();
const site = sharedFakeSite(test, { ...allPorts(scope), MOORING_WILLS: true, MOORING_CLIENT_ID_TAKEOVER: true });
test.after.always(scope.close);

const withWill = (topic = 'e', more = {}) => ({ will: { topic, payload: 'gone', qos: 1, ...more } });
const V5 = { version: 5 };

/** All events that the tenant's clients have caused once one of them has left. A later one's shows the end. */
async function eventsAfterEnd(t, tenant, { adapter } = site) {
  await adapter.logged({ msg: 'device disconnected', tenantId: tenant.id });
  await (await tenant.connect(t, 'd', { clientId: 'later' })).publish('e', 'end');
  return texts(tenant.event.messages).slice(0, -1);
}

const ENDINGS = [
  ...SCHEMES.map((scheme) => [
    `a reset over ${scheme}`,
    { scheme },
    ({ socket }) => socket.tcp.resetAndDestroy(),
    true,
  ]),
  ['a close without DISCONNECT', {}, ({ socket }) => socket.end(), true],
  ['a malformed packet', {}, ({ send }) => send([0xc1, 0]), true],
  ['a refused PUBLISH', {}, ({ publish }) => publish('nowhere'), true],
  ['a takeover', {}, (_device, reconnect) => reconnect(), true],
  ['a DISCONNECT that asks for it', V5, ({ send }) => send({ cmd: 'disconnect', reasonCode: 0x04 }), true],
  ['a DISCONNECT with an error', V5, ({ send }) => send({ cmd: 'disconnect', reasonCode: 0x80 }), true],
  [
    'a DISCONNECT that breaks a rule',
    V5,
    ({ send }) => send({ cmd: 'disconnect', properties: { sessionExpiryInterval: 1 } }),
    true,
  ],
  ['a DISCONNECT', V5, ({ send }) => send({ cmd: 'disconnect' }), false],
  [
    'a DISCONNECT behind a message that waits',
    {},
    ({ socket, send, packet }) => {
      send(packet('t//behind'), { cmd: 'disconnect' });
      socket.end();
    },
    false,
  ],
];

for (const [title, how, end, isDue] of ENDINGS) {
  test(`after ${title}, the Will is ${isDue ? 'forwarded once' : 'not forwarded'}`, async (t) => {
    const tenant = site.tenant({}, { d: {}, behind: { via: ['d'] } });
    await end(await tenant.connect(t, 'd', withWill(), how), () => tenant.connect(t));
    if (isDue) await tenant.event.received();
    t.deepEqual(await eventsAfterEnd(t, tenant), isDue ? ['gone'] : []);
  });
}

test('a missed keep-alive forwards the Will at once, whatever its delay, with its properties', async (t) => {
  const { connect, telemetry } = site.tenant({ defaults: { site: 'north' } });
  const properties = { willDelayInterval: 3600, contentType: 'text/plain', messageExpiryInterval: 9 };
  await connect(
    t,
    'd',
    { keepalive: 1, properties: { sessionExpiryInterval: 3600 }, ...withWill('t', { properties }) },
    V5,
  );
  const application_properties = { device_id: 'd', orig_address: 't', qos: 1, site: 'north' };
  t.like(await telemetry.received(), [{ content_type: 'text/plain', ttl: 9000, application_properties }]);
});

for (const [topic, qos, expected] of [
  ['t', 0, 0],
  ['t', 2, 1],
  ['e', 0, 1],
]) {
  test(`a Will on ${topic} at QoS ${qos} has QoS ${expected}, and follows the last message`, async (t) => {
    const tenant = site.tenant();
    const device = await tenant.connect(t, 'd', withWill(topic, { qos }));
    device.send(device.packet(topic, 'last'));
    device.socket.end();
    const messages = await (topic === 't' ? tenant.telemetry : tenant.event).received(2);
    t.deepEqual([texts(messages), messages[1].application_properties.qos], [['last', 'gone'], expected]);
  });
}

test("a gateway's Will may be for a device that it serves", async (t) => {
  const tenant = site.tenant({}, { d: {}, behind: { via: ['d'] } });
  (await tenant.connect(t, 'd', withWill('e//behind'))).socket.destroy();
  t.like(await tenant.event.received(), [{ application_properties: { device_id: 'behind' } }]);
});

test('a Will waits for credit', async (t) => {
  const tenant = site.tenant();
  tenant.event.credit = 0;
  (await tenant.connect(t, 'd', withWill())).socket.destroy();
  await site.adapter.logged({ msg: 'device disconnected', tenantId: tenant.id });
  tenant.event.grant(1);
  t.deepEqual(texts(await tenant.event.received()), ['gone']);
});

const DROPPED = [
  ['for another device', withWill('e//other'), 'gateway-not-authorized'],
  ['for another tenant', withWill('e/T1/d'), 'foreign-tenant'],
  ['on a topic of its own', withWill('status/offline'), 'unknown-endpoint'],
  ['that is a response', withWill('c///s/003abcapp/200'), 'invalid-topic'],
  ['above the size limit', withWill('e', { payload: Buffer.alloc(2049) }), 'packet-too-large'],
  ['without a payload', withWill('e', { payload: '' }), 'invalid-payload'],
  ['beyond the data volume', withWill('e', { payload: Buffer.alloc(200) }), 'data-volume-limit'],
];

for (const [title, fields, reason] of DROPPED) {
  test(`a Will ${title} is dropped with its reason, and the device can connect`, async (t) => {
    const tenant = site.tenant(
      { 'resource-limits': { 'data-volume': quota({ 'max-bytes': 100 }) } },
      { d: {}, other: {} },
    );
    (await tenant.connect(t, 'd', fields)).socket.destroy();
    t.regex((await site.adapter.logged({ tenantId: tenant.id, reason })).detail, /^the Will is dropped/);
    t.deepEqual(await eventsAfterEnd(t, tenant), []);
  });
}

test('a device that has been removed since its login has no Will', async (t) => {
  const tenant = Object.assign(site.tenant({}, { d: {}, old: {} }), { cacheControl: 'no-cache' });
  const device = await tenant.connect(t, 'old', withWill());
  delete tenant.devices.old;
  device.socket.destroy();
  t.deepEqual(await eventsAfterEnd(t, tenant), []);
});

test('a drain publishes no Will', async (t) => {
  const draining = await startFakeSite(t, { MOORING_WILLS: true });
  const { connect, event } = draining.tenant();
  const [, vanishing] = [
    await connect(t, 'd', withWill()),
    await connect(t, 'd', withWill('e', { payload: 'vanished' })),
  ];
  vanishing.socket.destroy();
  await event.received();
  t.is(await draining.adapter.stop(), 0);
  t.deepEqual(texts(event.messages), ['vanished']);
});

test('Wills are off by default', async (t) => {
  const plain = await startFakeSite(t);
  const tenant = plain.tenant();
  (await tenant.connect(t, 'd', withWill())).socket.destroy();
  t.deepEqual(await eventsAfterEnd(t, tenant, plain), []);
});
