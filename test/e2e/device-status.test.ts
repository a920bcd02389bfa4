// Device status and shared limits, from real adapters through the bundled registry.
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import test from 'ava';
import { applyEdit } from '../../src/bundled/registry/edits.ts';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { runMooring } from '../support/run-mooring.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const [one, other] = await Promise.all([site.adapter({}), site.adapter({})]);
test.after.always(site.close);

const statuses = (app, ids) => site.store.read(() => site.store.deviceStatus.of(app.id, ids));
const statusWhen = (app, id, holds) => until(async () => (await statuses(app, [id])).find(holds), 60_000);
const isConnected = ({ connected }) => connected;
const hasEnded = (status) => !status.connected && status['last-disconnect'];
const instanceOf = ({ log }) => log.find(({ msg }) => msg === 'listening').instanceId;

test('a device shows where it is connected, why it dropped and why it was refused', async (t) => {
  const app = await site.tenant(t, { pump: [], never: [] });
  const device = await connectRaw(t, one.ports.mqtt);
  await device.logIn(app.id, 'pump');
  t.like(await statusWhen(app, 'pump', isConnected), {
    instance: instanceOf(one),
    address: `127.0.0.1:${device.socket.localPort}`,
    via: undefined,
  });
  device.send({ cmd: 'publish', topic: 'nowhere', payload: '' });
  const { reason } = await one.logged({ msg: 'device disconnected', tenantId: app.id });
  t.like(await statusWhen(app, 'pump', hasEnded), { instance: undefined, 'last-disconnect': { reason } });
  for (const id of ['invented', 'pump']) await t.throwsAsync(app.connect(other, id, { password: 'wrong' }));
  const refused = await statusWhen(app, 'pump', (status) => status['last-refusal']);
  t.is(refused['last-refusal'].reason, 'bad-credentials');
  t.true(refused['last-seen'] <= refused['last-disconnect'].at);
  t.is((await site.store.db.selectFrom('device_status').selectAll().where('tenant', '=', app.id).execute()).length, 1);

  const run = (...args) => runMooring(t, ['device', ...args, '--tenant', app.id, ...site.storeFlags]).ended;
  t.deepEqual(JSON.parse((await run('status', 'pump', '--json')).stdout), JSON.parse(JSON.stringify(refused)));
  t.regex((await run('status', 'pump')).stdout, /^pump {2}disconnected {2}last-seen=\S+ .*\(bad-credentials\)\n$/);
  t.is((await run('list', '--silent-for', '24h')).stdout, 'never  disconnected  last-seen=never\n');
  t.regex((await run('list', '--silent-for', 'a day')).stderr, /--silent-for must be a duration/);
  t.regex((await run('status', 'invented')).stderr, /There is no device "invented"/);
});

test('a device behind a gateway is connected from its first message until the gateway leaves', async (t) => {
  const app = await site.tenant(t, { gw: [], child: ['gw'], idle: ['gw'] });
  const gateway = await app.connect(one, 'gw');
  await gateway.publish('t//child');
  t.like(await statusWhen(app, 'child', isConnected), { via: 'gw', instance: instanceOf(one) });
  await gateway.vanish();
  t.like(await statusWhen(app, 'child', hasEnded), {
    via: undefined,
    'last-disconnect': { reason: 'connection-lost' },
  });
  t.like(await statuses(app, ['idle']), [{ connected: false, 'last-seen': undefined }]);
});

test('a device that has moved stays connected when its old connections end', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  const old = [await app.connect(one, 'pump'), await app.connect(other, 'pump'), await app.connect(other, 'pump')];
  const { client } = await app.connect(other, 'pump');
  const address = `127.0.0.1:${client.stream.localPort}`;
  await statusWhen(app, 'pump', (status) => status.address === address);
  await Promise.all(old.map((device) => device.vanish()));
  t.like(await statusWhen(app, 'pump', (status) => status['last-disconnect']), { connected: true, address });
});

test('while the registry takes no report, devices go on, and then each has its reason', async (t) => {
  const ids = Array.from({ length: 700 }, (_, at) => `d${at}`);
  const app = await site.tenant(t, { gw: [] });
  await site.store.devices.edit(app.id, ids, (batch) => ids.map((id) => applyEdit(batch, id, { via: ['gw'] })));
  const proxy = await startProxy(site.registryPort);
  t.teardown(proxy.stop);
  const adapter = await site.adapter(registrySettings(proxy.port), t);
  const gateway = await app.connect(adapter, 'gw');
  await Promise.all(ids.map((id) => gateway.publish(`t//${id}`)));
  const resume = proxy.stall();
  await gateway.publish('t//d1');
  t.true(gateway.client.connected);
  await gateway.vanish();
  await adapter.logged({ msg: 'device disconnected' });
  proxy.cut();
  resume();
  await until(async () => (await statuses(app, ['gw', ...ids])).every(hasEnded));
  t.is((await statuses(app, ['gw']))[0]['last-disconnect'].reason, 'connection-lost');
});

test('an adapter that stops says why its devices left, and a killed one is noticed', async (t) => {
  const app = await site.tenant(t, { stopped: [], killed: [], stays: [] });
  await app.connect(one, 'stays');
  for (const [id, signal, reason] of [
    ['stopped', 'SIGTERM', 'shutting-down'],
    ['killed', 'SIGKILL', 'adapter-lost'],
  ]) {
    const adapter = await site.adapter({}, t);
    await app.connect(adapter, id);
    await statusWhen(app, id, isConnected);
    await adapter.stop(signal);
    t.is((await statusWhen(app, id, hasEnded))['last-disconnect'].reason, reason);
  }
  t.like(await statuses(app, ['stays']), [{ connected: true }]);
});

test('an adapter tells a registry that has lost its reports who is connected', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  const adapter = await site.adapter({}, t);
  await app.connect(adapter, 'pump');
  await statusWhen(app, 'pump', isConnected);
  const { store } = site;
  await store.write(() => store.db.deleteFrom('reporters').where('instance', '=', instanceOf(adapter)).execute());
  t.is((await statusWhen(app, 'pump', isConnected)).instance, instanceOf(adapter));
});

test("a tenant's connections count across instances, and a device can move between them at the limit", async (t) => {
  const app = await site.tenant(t, { a: [], b: [], c: [] }, { 'resource-limits': { 'max-connections': 2 } });
  const [moving] = [await app.connect(one, 'a'), await app.connect(one, 'b')];
  const usage = site.store.db.selectFrom('usage').selectAll().where('tenant', '=', app.id).where('amount', '=', 2);
  await until(() => usage.executeTakeFirst());
  await t.throwsAsync(app.connect(other, 'c'), { code: 5 });
  await moving.vanish();
  await until(() => app.connect(other, 'a').catch(() => undefined));
  await t.throwsAsync(app.connect(other, 'c'), { code: 5 });
});

test("a tenant's data volume counts across instances, and outlives them", async (t) => {
  const volume = { 'effective-since': '2020-01-01T00:00:00Z', 'max-bytes': 100 };
  const app = await site.tenant(t, { pump: [] }, { 'resource-limits': { 'data-volume': volume } });
  const first = await site.adapter({}, t);
  await (await app.connect(first, 'pump')).publish('t', 'x'.repeat(60));
  await first.stop();
  const device = await app.connect(other, 'pump');
  await device.publish('t', 'x'.repeat(40));
  t.true(device.client.connected);
  await device.publish('t', 'x');
  await other.logged({ tenantId: app.id, reason: 'data-volume-limit' });
});

test('beside another registry, status is off, and processes with one data directory share their connections', async (t) => {
  const MOORING_DATA_DIR = scratchDirectory(t);
  const { registry, network, adapter } = await startFakeSite(t, { MOORING_DATA_DIR });
  const peers = { ...registrySettings(registry.port), ...peerSettings('MESSAGING', network.port) };
  const second = await startAdapter(t, { ...peers, MOORING_DATA_DIR });
  await until(() => adapter.log.some(({ msg }) => msg.startsWith('device status is off')));
  const { id } = registry.addTenant({ a: {}, b: {} }, { 'resource-limits': { 'max-connections': 1 } });
  const device = await connectDevice(t, adapter.ports.mqtt, id, 'a');
  using usage = new DatabaseSync(join(MOORING_DATA_DIR, 'usage.db'), { timeout: 5000 });
  await until(() => usage.prepare('SELECT 1 FROM connections WHERE count = 1').get());
  await t.throwsAsync(connectDevice(t, second.ports.mqtt, id, 'b'), { code: 5 });
  await device.vanish();
  await until(() => connectDevice(t, second.ports.mqtt, id, 'b').catch(() => undefined));
});
