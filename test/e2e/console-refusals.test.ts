// Whom the console names for a refusal, and how it is found.
import test from 'ava';
import { registrySettings } from '../support/adapter.ts';
import { consoleOf } from '../support/console.ts';
import { editDevice } from '../support/edit-device.ts';
import { runMooring } from '../support/run-mooring.ts';
import { startSite } from '../support/site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const proxy = await startProxy(site.registryPort);
const adapter = await site.adapter(registrySettings(proxy.port));
test.after.always(site.close);
const api = consoleOf(adapter);
const refusals = async (search) => (await api.call('GET', `refusals?${new URLSearchParams({ search })}`)).refusals;

test.serial('repeats on all shards are one row, which is found by the username and by what happened', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  await Promise.all(
    Array.from({ length: 12 }, () => t.throwsAsync(app.connect(adapter, 'pump', { password: 'wrong' }))),
  );
  await until(async () => (await refusals(`pump@${app.id}`))[0]?.count === 12);
  t.deepEqual(
    (await refusals('Password is wrong')).map(({ count }) => count),
    [12],
  );
});

test.serial('a full username finds and traces a device, and traces are listed, opened and stopped', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  const username = `pump@${app.id}`;
  await app.connect(adapter, 'pump');
  for (const query of [{ search: username }, { device: username }]) t.is((await api.find(query)).total, 1);
  t.is((await api.find({ device: 'pump@other' })).total, 0);
  const trace = await api.trace(t, { device: username });
  await trace.seen('connection found');
  await t.throwsAsync(app.connect(adapter, 'pump', { password: 'wrong' }));
  await trace.seen('connection refused');

  const run = (...args) => runMooring(t, ['trace', '--url', api.url, ...args]).ended;
  t.regex((await run('--list')).stdout, new RegExp(`^${trace.id} +running +- +${username} `, 'm'));
  t.is((await run('--stop', trace.id)).stdout, 'The trace was stopped\n');
  t.regex((await run('--open', trace.id)).stdout, /found.*refused/s);
});

test.serial("a gateway's message for an unknown device names that device", async (t) => {
  const app = await site.tenant(t, { hub: [] });
  await (await app.connect(adapter, 'hub')).publish('t//ghost');
  t.like(await until(async () => (await refusals(`ghost@${app.id}`))[0]), {
    reason: 'device-unknown',
    deviceId: 'ghost',
    gatewayId: 'hub',
  });
});

test.serial(
  'a silent gateway stops listing a device that it may no longer act for, and keeps the others',
  async (t) => {
    const app = await site.tenant(t, { hub: [], taken: ['hub'], edited: ['hub'] });
    const hub = await app.connect(adapter, 'hub');
    for (const id of ['edited', 'taken']) await hub.publish(`t//${id}`);
    await editDevice(site.store, app.id, 'edited', { via: ['hub', 'spare'] });
    await editDevice(site.store, app.id, 'taken', { via: [] });
    await until(async () => (await api.find({ tenant: app.id, device: 'taken' })).total === 0);
    t.like(await api.describe({ tenant: app.id }), { counts: { devices: 1 }, devices: [{ deviceId: 'edited' }] });
    await until(async () => !(await site.store.read(() => site.store.deviceStatus.of(app.id, ['taken'])))[0].connected);
  },
);

test.serial('in an outage of the registry, a refused login has its name and blames the registry', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  await proxy.stop();
  await until(async () => (await adapter.get('/readiness')).status === 503);
  await t.throwsAsync(app.connect(adapter, 'pump'), { code: 3 });
  t.like(await until(async () => (await refusals(`pump@${app.id}`))[0]), {
    reason: 'registry-unavailable',
    authId: 'pump',
    claimedTenant: app.id,
  });
  t.regex((await refusals(`pump@${app.id}`))[0].detail, /registry|tenant|credentials/);
});
