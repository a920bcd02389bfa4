// Access ends when it is withdrawn, by a notification or by the expiry of the registry's answer.
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { expiry, isServed, startChangingSite } from '../support/changing-site.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';
import { secretOf } from '../support/fake-registry.ts';
import { connackOf, serverKey } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { tokenKey } from '../support/tokens.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const server = serverKey(scope, 'HONO_MQTT');
const site = await startChangingSite(scope, server.settings);
const { ports } = site.adapter;
test.after.always(scope.close);

const SHORT = { cacheControl: 'max-age=1' };
const closedAs = (tenant, reason) => site.adapter.logged({ msg: 'connection closed', tenantId: tenant.id, reason });
const inSeconds = (seconds) => new Date(Date.now() + seconds * 1000).toISOString();

test('a disabled secret is refused, and an enabled one beside it works', async (t) => {
  const tenant = await site.tenant(t);
  tenant.credentials.d = { secrets: [secretOf('old', { enabled: false }), secretOf('new', { enabled: true })] };
  t.is(await connackOf(t, ports.mqtt, tenant.id, 'd', { password: 'old' }), 4);
  t.is(await connackOf(t, ports.mqtt, tenant.id, 'd', { password: 'new' }), 0);
});

const DISABLINGS = {
  tenant: { enabled: false },
  'adapter entry': { adapters: [{ type: 'hono-mqtt', enabled: false }] },
};
for (const [title, record] of Object.entries(DISABLINGS)) {
  test(`no command passes a disabled ${title} once its answer has expired`, async (t) => {
    const tenant = await site.tenant(t, undefined, SHORT);
    const device = await tenant.subscriber();
    t.deepEqual(await tenant.app.command('d'), ACCEPTED);
    tenant.record = record;
    await expiry(1);
    t.deepEqual(await tenant.app.command('d'), RELEASED);
    t.is(device.received.length, 1);
  });
}

test('no command passes a disabled adapter entry once that is notified', async (t) => {
  const tenant = await site.tenant(t);
  const device = await tenant.subscriber();
  tenant.record = DISABLINGS['adapter entry'];
  await tenant.notify('tenant-change', { change: 'UPDATE', enabled: true });
  t.deepEqual(await tenant.app.command('d'), RELEASED);
  t.deepEqual(device.received, []);
});

const WITHDRAWALS = {
  deleted: null,
  disabled: { enabled: false },
  'given a new password': { secrets: [secretOf('new')] },
  'left with a disabled secret': { secrets: [secretOf(PASSWORD, { enabled: false })] },
  'left with an outdated secret': { secrets: [secretOf(PASSWORD, { 'not-after': '2020-01-01T00:00:00Z' })] },
  'moved to another device': { 'device-id': 'other' },
};
for (const [title, credentials] of Object.entries(WITHDRAWALS)) {
  test(`a silent client is closed on the news that its credentials were ${title}`, async (t) => {
    const tenant = await site.tenant(t);
    const device = await tenant.subscriber();
    tenant.credentials.d = credentials;
    await site.announce('credentials-change', tenant.id, { 'device-id': 'd' });
    await closedAs(tenant, 'credentials-withdrawn');
    await device.closed;
    t.deepEqual(await tenant.app.announced('d', 2), [-1, 0]);
  });
}

test('a change of credentials closes only the connection whose secret is gone', async (t) => {
  const tenant = await site.tenant(t);
  tenant.credentials.d = { secrets: [secretOf('old'), secretOf('new')] };
  const [old, current] = [
    await tenant.connect('d', { password: 'old' }),
    await tenant.connect('d', { password: 'new' }),
  ];
  tenant.credentials.d = { secrets: [secretOf('new', { comment: 'edited', 'not-after': inSeconds(3600) })] };
  await tenant.notify('credentials-change', { 'device-id': 'd' });
  t.deepEqual([await isServed(old), await isServed(current)], [false, true]);
});

test('without a notification, a changed password ends messages and commands when the answer expires', async (t) => {
  const tenant = await site.tenant(t, { d: {}, e: {} }, SHORT);
  const [publisher, subscriber] = [await tenant.connect('d'), await tenant.subscriber('e')];
  tenant.credentials = { d: WITHDRAWALS['given a new password'], e: null };
  await expiry(1);
  t.false(await isServed(publisher));
  t.deepEqual(await tenant.app.command('e'), RELEASED);
  await subscriber.closed;
  t.deepEqual([tenant.app.telemetry(), subscriber.received], [[], []]);
});

test('a secret ends at its not-after, however long its answer may be cached', async (t) => {
  const tenant = await site.tenant(t);
  tenant.credentials.d = { secrets: [secretOf(PASSWORD, { 'not-after': inSeconds(5) })] };
  const device = await tenant.connect();
  await until(async () => !(await isServed(device)));
  t.truthy(await closedAs(tenant, 'credentials-withdrawn'));
});

test("a token's key is not looked up for each message, and its removal closes the connection", async (t) => {
  const tenant = await site.tenant(t);
  const [key, other] = [tokenKey(), tokenKey()];
  tenant.credentials.d = { secrets: [other.secret, key.secret] };
  tenant.intercept = ({ api }, reply) => (api === 'credentials' ? { ...reply, cacheControl: 'no-cache' } : undefined);
  const iat = Math.floor(Date.now() / 1000);
  const password = await key.sign({ aud: 'hono-adapter', tid: tenant.id, sub: 'd', iat, exp: iat + 600 });
  const device = await tenant.connect('d', { password });
  t.deepEqual([await isServed(device), await isServed(device), tenant.requests('credentials')], [true, true, 1]);
  tenant.credentials.d = { secrets: [other.secret] };
  await tenant.notify('credentials-change', { 'device-id': 'd' });
  t.false(await isServed(device));
});

async function tenantWithCertificate(t) {
  const tenant = await site.tenant(t, { 'CN=d': {}, p: {} });
  const ca = issue(`ca-${tenant.id}`, { ca: true });
  tenant.issuer = `CN=ca-${tenant.id}`;
  tenant.record = { 'trusted-ca': [{ 'subject-dn': tenant.issuer, 'public-key': ca.publicKey }] };
  const { key, cert } = issue('d', { issuer: ca });
  const options = { protocol: 'mqtts', ca: server.ca, checkServerIdentity: () => undefined, key, cert };
  return [tenant, [t, ports.mqtts, undefined, undefined, options]];
}

test('a certificate whose secrets are all disabled is refused', async (t) => {
  const [tenant, login] = await tenantWithCertificate(t);
  tenant.credentials['CN=d'] = { secrets: [{ enabled: false }] };
  t.is(await connackOf(...login), 4);
});

test("removing a CA closes the clients that it vouched for, and not the tenant's others", async (t) => {
  const [tenant, login] = await tenantWithCertificate(t);
  const [certified, other] = [await connectDevice(...login), await tenant.connect('p')];
  tenant.record = {};
  await tenant.notify('tenant-change', { change: 'UPDATE', enabled: true });
  t.deepEqual([await isServed(certified), await isServed(other)], [false, true]);
});

for (const changed of ['edge', 'gw']) {
  test(`a gateway loses its authority on the news that ${changed} has changed`, async (t) => {
    const tenant = await site.tenant(t, { gw: {}, edge: { via: ['gw'] } });
    const gateway = await tenant.subscriber('gw', 'c//edge/q/#');
    t.true(await isServed(gateway, 't//edge'));
    tenant.devices.edge.via = [];
    await tenant.notify('device-change', { 'device-id': changed, change: 'UPDATE', enabled: true });
    t.deepEqual(await tenant.app.commandTo(`control/${tenant.id}/gw`, 'edge'), RELEASED);
    t.false(await isServed(gateway, 't//edge'));
  });
}

for (const filter of ['c//edge/q/#', 'c//+/q/#']) {
  test(`commands leave a gateway on ${filter} on the news that the device has another`, async (t) => {
    const tenant = await site.tenant(t, { gw: {}, gw2: {}, edge: { via: ['gw'] } }, { cacheControl: 'max-age=300' });
    const [former, next] = [await tenant.subscriber('gw', filter), await tenant.subscriber('gw2', 'c//+/q/#')];
    t.deepEqual(await tenant.app.command('edge'), ACCEPTED);
    tenant.devices.edge.via = ['gw2'];
    await tenant.notify('device-change', { 'device-id': 'edge', change: 'UPDATE', enabled: true });
    t.true(await isServed(next, 't//edge'));
    // The command actor may hear of it a moment after the shard.
    await until(async () => (await tenant.app.command('edge')).kind === 'accepted');
    t.like(await next.next(), { topic: 'c//edge/q//set' });
    t.is(former.received.length, 1);
  });
}

test('a message that waits for one answer is not sent once the other has been withdrawn', async (t) => {
  const tenant = await site.tenant(t, { gw: {}, edge: { via: ['gw'] } });
  const gateway = await tenant.connect('gw');
  const held = Promise.withResolvers();
  tenant.intercept = ({ api }) => (api === 'registration' ? held.promise : undefined);
  const served = isServed(gateway, 't//edge');
  await until(() => tenant.requests('registration') === 2);
  tenant.record = DISABLINGS['adapter entry'];
  await tenant.notify('tenant-change', { change: 'UPDATE', enabled: true });
  held.resolve();
  t.false(await served);
});

test('a change of one device costs the others no lookup, and new defaults take effect', async (t) => {
  const tenant = await site.tenant(t, { d: {}, e: {} });
  const [d, e] = [await tenant.connect('d'), await tenant.connect('e')];
  for (const device of [d, e]) await device.publish('t');
  tenant.devices.d.defaults = { colour: 'red' };
  await tenant.notify('device-change', { 'device-id': 'd', change: 'UPDATE', enabled: true });
  for (const device of [e, d]) await device.publish('t');
  t.deepEqual(['tenant', 'credentials', 'registration'].map(tenant.requests), [1, 2, 3]);
  t.is((await until(() => tenant.app.telemetry()[3])).application_properties.colour, 'red');
});

test('a busy device is renewed before its answer expires, and a silent one is not polled', async (t) => {
  const tenant = await site.tenant(t, { busy: {}, silent: {} }, { cacheControl: 'max-age=4' });
  const asked = (id) =>
    site.registry.requests.filter((one) => one.tenantId === tenant.id && one.properties.device_id === id);
  await tenant.subscriber('silent');
  const busy = await tenant.connect('busy');
  const held = Promise.withResolvers();
  t.teardown(held.resolve);
  tenant.intercept = ({ api }) => (api === 'registration' ? held.promise : undefined);
  // Had the lookup begun only at the expiry, this message would wait for it, and the condition would not be met.
  let answeredSince = false;
  void until(async () => (await isServed(busy)) && asked('busy').length === 2).then(
    () => (answeredSince = true),
    () => {},
  );
  await until(() => answeredSince, 10_000);
  t.is(asked('silent').length, 1);
});

test('a device whose id would name another address gets no control link', async (t) => {
  const tenant = await site.tenant(t, { 'x::telemetry': {} });
  t.is(await (await tenant.connect('x::telemetry')).subscribe('c///q/#', 1), 0x80);
});

test('notifications that come together each close their own device, and no other', async (t) => {
  const fleet = () => ({ a: {}, b: {}, c: {}, d: {} });
  const [one, other] = [await site.tenant(t, fleet()), await site.tenant(t, fleet())];
  const changes = [
    [one, 'a', false],
    [one, 'b', false],
    [other, 'c', false],
    [other, 'a', true],
    [other, 'b', true],
    [other, 'd', false],
  ];
  const untouched = await one.connect('c');
  const devices = await Promise.all(changes.map(([tenant, id]) => tenant.connect(id)));
  const announce = ([tenant, id, enabled]) =>
    site.announce('device-change', tenant.id, { 'device-id': id, change: 'UPDATE', enabled });
  await Promise.all(changes.map(announce));
  await until(() => changes.every(([, , enabled], at) => enabled || !devices[at].client.connected));
  t.deepEqual(await Promise.all([untouched, devices[3], devices[4]].map((device) => isServed(device))), [
    true,
    true,
    true,
  ]);
});
