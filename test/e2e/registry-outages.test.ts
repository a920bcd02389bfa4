import { on } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { ACCEPTED } from '../support/application.ts';
import { isServed, startChangingSite } from '../support/changing-site.ts';
import { connectDevice, connectRaw, PASSWORD } from '../support/device.ts';
import { connackOf, quota, startFakePeers } from '../support/logins.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

const MAX_AGE = 5;
const SHORT = { cacheControl: `max-age=${MAX_AGE}` };
const HOUR_MS = 3_600_000;
const FLEET = Object.fromEntries(Array.from({ length: 40 }, (_, index) => [`d${index}`, {}]));
const failing = () => ({ status: 500 });
const allServed = async (devices) => (await Promise.all(devices.map((device) => isServed(device)))).every(Boolean);

/** `skip` lets so many seconds pass at once on the adapter's clocks. */
async function startSite(t, settings, options) {
  const node = [process.execPath, `--import=${import.meta.resolve('../support/clock-stepper.ts')}`];
  const site = await startChangingSite(t, settings, { ...options, node, ipc: true });
  async function step(clocks) {
    const { child } = site.adapter;
    child.send(clocks);
    for await (const [message] of on(child, 'message')) if (message === 'stepped') return;
  }
  return { ...site, step, skip: (seconds) => step({ wall: seconds * 1000, monotonic: seconds * 1000 }) };
}

async function connectFleet(tenant) {
  const devices = [];
  for (const id of Object.keys(FLEET)) devices.push(await tenant.connect(id));
  return devices;
}

test.serial('a reply that comes after the request timeout disconnects nobody', async (t) => {
  const site = await startSite(t, {}, { lookups: { REQUEST_TIMEOUT: 1000 } });
  const tenant = await site.tenant(t, FLEET, SHORT);
  const devices = await connectFleet(tenant);
  await site.skip(MAX_AGE);
  tenant.intercept = ({ api }) => (api === 'tenant' ? sleep(2500) : undefined);
  t.true(await allServed(devices));
  t.true((await site.adapter.metric('mooring_registry_grace_uses_total')) > 0);
});

for (const profile of ['hono1', 'hono2']) {
  test.serial(`in ${profile}, lookups and logins wait for a registry that reconnects`, async (t) => {
    const site = await startSite(t, { MOORING_PROFILE: profile, MOORING_REGISTRY_GRACE: 0 });
    const tenant = await site.tenant(t, FLEET, { cacheControl: 'no-cache' });
    const devices = await connectFleet(tenant);
    // Some requests are under way when the connection goes.
    const before = tenant.requests('tenant');
    tenant.intercept = () => new Promise(() => {});
    const underWay = isServed(devices.pop());
    await until(() => tenant.requests('tenant') > before);
    site.registry.stop();
    tenant.intercept = () => undefined;
    await site.adapter.logged({ msg: 'peer lost' });
    const results = Promise.all([underWay, allServed(devices), connackOf(t, site.adapter.ports.mqtt, tenant.id, 'd0')]);
    await site.registry.start();
    t.deepEqual(await results, [true, true, 0]);
  });
}

test.serial('the grace serves connected clients and their commands, nobody else, and shows', async (t) => {
  const site = await startSite(t);
  const tenant = await site.tenant(t, { gw: {}, edge: { via: ['gw'] }, unseen: { via: ['gw'] } }, SHORT);
  const gateway = await tenant.subscriber('gw', 'c//+/q/#');
  t.true(await isServed(gateway, 't//edge'));
  await site.skip(MAX_AGE);
  tenant.intercept = failing;
  t.deepEqual([await isServed(gateway), await isServed(gateway, 't//edge')], [true, true]);
  t.deepEqual([await tenant.app.command('gw'), await tenant.app.command('edge')], [ACCEPTED, ACCEPTED]);
  t.not(await connackOf(t, site.adapter.ports.mqtt, tenant.id, 'gw'), 0);
  // The tenant, the credentials and two assertions.
  t.deepEqual(
    [(await site.status()).staleAnswers, await site.adapter.metric('mooring_registry_stale_answers')],
    [4, 4],
  );
  tenant.intercept = () => undefined;
  await until(async () => (await site.status()).staleAnswers === 0);
  tenant.intercept = failing;
  t.false(await isServed(gateway, 't//unseen'));
});

test.serial("an anonymous client gets no grace from another connection's answers", async (t) => {
  const site = await startSite(t, { HONO_MQTT_AUTHENTICATION_REQUIRED: false });
  const tenant = await site.tenant(t, undefined, SHORT);
  const [topic, connected] = [`t/${tenant.id}/d`, await tenant.connect()];
  t.true(await isServed(connected, topic));
  await site.skip(MAX_AGE);
  tenant.intercept = failing;
  t.deepEqual([await isServed(connected, topic), await isServed(await tenant.connect(), topic)], [true, false]);
});

test.serial('the grace runs out, and a device that was silent for longer than it still gets it', async (t) => {
  const site = await startSite(t, { MOORING_REGISTRY_GRACE: '1s' });
  const tenant = await site.tenant(t, undefined, SHORT);
  const device = await tenant.connect();
  await site.skip(MAX_AGE + 1.2);
  tenant.intercept = failing;
  t.true(await isServed(device));
  await until(async () => !(await isServed(device)));
  t.is(await site.adapter.metric('mooring_closes_total', { reason: 'registry-error' }), 1);
});

for (const broken of ['registration', 'credentials', 'tenant']) {
  test.serial(`the grace counts from when the ${broken} API began to answer 503, also for quiet devices`, async (t) => {
    const site = await startSite(t, { MOORING_REGISTRY_GRACE: '1s' });
    const [tenant, other] = [await site.tenant(t, { a: {}, b: {} }, SHORT), await site.tenant(t, undefined, SHORT)];
    const [first, quiet, ofOther] = [await tenant.connect('a'), await tenant.connect('b'), await other.connect()];
    await site.skip(MAX_AGE);
    tenant.intercept = other.intercept = ({ api }) => (api === broken ? { status: 503 } : undefined);
    t.true(await isServed(first));
    await site.skip(1.05);
    t.deepEqual([await isServed(quiet), await isServed(ofOther)], [false, false]);
  });
}

test.serial("an outage of one tenant runs on beside other tenants' answers, and ends with its own", async (t) => {
  const site = await startSite(t, { MOORING_REGISTRY_GRACE: '1s' });
  const [tenant, other] = [await site.tenant(t, { a: {}, b: {}, c: {} }, SHORT), await site.tenant(t)];
  const [a, b, c] = [await tenant.connect('a'), await tenant.connect('b'), await tenant.connect('c')];
  const unavailable = ({ api }) => (api === 'registration' ? { status: 503 } : undefined);
  await site.skip(MAX_AGE);
  tenant.intercept = unavailable;
  t.true(await isServed(a));
  await site.skip(1.05);
  await other.connect();
  t.false(await isServed(b));
  tenant.intercept = () => undefined;
  await tenant.connect('b');
  tenant.intercept = unavailable;
  t.true(await isServed(c));
});

test.serial('notifications that the network may have lost make a device be looked up again', async (t) => {
  const { registry, network, start } = await startFakePeers(t);
  const proxy = await startProxy(network.port);
  t.teardown(proxy.stop);
  const adapter = await start({ MOORING_REGISTRY_NOTIFICATIONS: true, HONO_MESSAGING_PORT: proxy.port });
  const tenant = registry.addTenant({ d: {} });
  const device = await connectDevice(t, adapter.ports.mqtt, tenant.id, 'd');
  delete tenant.devices.d;
  t.true(await isServed(device));
  proxy.cut();
  await until(async () => !(await isServed(device)));
  t.truthy(await adapter.logged({ reason: 'device-unknown' }));
});

const NO_GRACE = {
  'a grace of 0': [{ MOORING_REGISTRY_GRACE: 0 }, SHORT, (site) => site.skip(MAX_AGE)],
  'an answer that says no-cache': [{}, { cacheControl: 'no-cache' }, () => {}],
  'a notification': [
    {},
    {},
    (_site, tenant) => tenant.notify('device-change', { 'device-id': 'edge', change: 'UPDATE' }),
  ],
  'a refusal': [
    {},
    SHORT,
    async (site, tenant, gateway) => {
      delete tenant.devices.edge;
      await site.skip(MAX_AGE);
      await gateway.publish('t//edge/?on-error=ignore');
    },
  ],
};
for (const [title, [settings, fields, prepare]] of Object.entries(NO_GRACE)) {
  test.serial(`there is no grace after ${title}`, async (t) => {
    const site = await startSite(t, settings);
    const tenant = await site.tenant(t, { gw: {}, edge: { via: ['gw'] } }, fields);
    const gateway = await tenant.connect('gw');
    t.true(await isServed(gateway, 't//edge'));
    await prepare(site, tenant, gateway);
    tenant.intercept = failing;
    t.false(await isServed(gateway, 't//edge'));
    t.is(await site.adapter.metric('mooring_closes_total', { reason: 'registry-error' }), 1);
  });
}

test.serial('credentials that change during an outage close their silent client afterwards', async (t) => {
  const site = await startSite(t);
  const tenant = await site.tenant(t);
  const device = await tenant.connect();
  Object.assign(tenant, { intercept: failing, credentials: { d: null } });
  await site.announce('credentials-change', tenant.id, { 'device-id': 'd' });
  await until(() => tenant.requests('credentials') > 1);
  tenant.intercept = () => undefined;
  await device.closed;
  t.truthy(await site.adapter.logged({ reason: 'credentials-withdrawn' }));
});

test.serial('an answer expires in time although the wall clock steps back', async (t) => {
  const site = await startSite(t);
  const tenant = await site.tenant(t, undefined, SHORT);
  const device = await tenant.connect();
  t.true(await isServed(device));
  await site.step({ wall: -HOUR_MS });
  delete tenant.devices.d;
  await site.skip(MAX_AGE);
  t.false(await isServed(device));
});

test.serial('a wall clock that steps forward uses no minutes and expires no answer', async (t) => {
  const site = await startSite(t);
  const record = { 'resource-limits': { 'connection-duration': quota({ 'max-minutes': 60 }) } };
  const tenant = await site.tenant(t, undefined, { record });
  const device = await tenant.connect();
  await site.step({ wall: 2 * HOUR_MS });
  t.deepEqual([await connackOf(t, site.adapter.ports.mqtt, tenant.id, 'd'), await isServed(device)], [0, true]);
  t.is(tenant.requests('tenant'), 1);
});

test.serial('logins that wait for a reconnect are each judged by their own password', async (t) => {
  const site = await startSite(t, { MOORING_SHARDS: 1, MOORING_PROFILE: 'hono1' });
  const tenant = await site.tenant(t, { d: {} });
  const [wrong, right, witness] = await Promise.all([1, 2, 3].map(() => connectRaw(t, site.adapter.ports.mqtt)));
  const connect = (password) => ({ cmd: 'connect', clientId: 'c', username: `d@${tenant.id}`, password });
  witness.send(connect(PASSWORD));
  await witness.next();
  site.registry.stop();
  await until(async () => (await site.adapter.get('/readiness')).status === 503);
  // The two packets have the same length, so the later one's bytes could pass for the earlier one's.
  for (const [client, password] of [
    [wrong, 'x'.repeat(PASSWORD.length)],
    [right, PASSWORD],
  ]) {
    client.send(connect(password));
    witness.send({ cmd: 'pingreq' });
    await witness.next();
  }
  await site.registry.start();
  t.like([await wrong.next(), await right.next()], [{ returnCode: 4 }, { returnCode: 0 }]);
});
