// Several registry actors, one for each of three shards. Connections are dealt out to the shards in turn.
import test from 'ava';
import { isServed, startChangingSite } from '../support/changing-site.ts';
import { connackOf, quota } from '../support/logins.ts';
import { until } from '../support/until.ts';

const THREE = { MOORING_SHARDS: 3, MOORING_REGISTRY_ACTORS: 3 };
const limited = (limits) => ({ record: { 'resource-limits': limits } });
const several = (length, make) => Promise.all(Array.from({ length }, make));

test.serial("a tenant's limits are exact across them, and each hears a notification", async (t) => {
  const site = await startChangingSite(t, THREE);
  const tenant = await site.tenant(t, undefined, limited({ 'max-connections': 7 }));
  const connacks = await several(30, () => connackOf(t, site.adapter.ports.mqtt, tenant.id, 'd'));
  t.deepEqual([connacks.filter((code) => code === 0).length, tenant.requests('tenant')], [7, 3]);
  await site.announce('device-change', tenant.id, { 'device-id': 'd', change: 'DELETE' });
  await until(async () => (await site.adapter.metric('hono_connections_authenticated')) === 0);

  const metered = await site.tenant(t, undefined, limited({ 'data-volume': quota({ 'max-bytes': 4 }) }));
  const devices = await several(9, () => metered.connect());
  t.is((await Promise.all(devices.map((device) => isServed(device)))).filter(Boolean).length, 4);
});

test.serial('a client id is taken over across them', async (t) => {
  const site = await startChangingSite(t, { ...THREE, MOORING_CLIENT_ID_TAKEOVER: true });
  const tenant = await site.tenant(t);
  let older = await tenant.connect('d', { clientId: 'same' });
  for (let round = 0; round < 4; round++) {
    await tenant.connect();
    const newer = await tenant.connect('d', { clientId: 'same' });
    await older.closed;
    older = newer;
  }
  t.true(await isServed(older));
});

for (const victim of ['registry-0', 'registry-2']) {
  test.serial(`the counts are whole again after ${victim} has crashed`, async (t) => {
    const node = [process.execPath, `--import=${import.meta.resolve('../chaos/actor-killer.ts')}`];
    const site = await startChangingSite(t, THREE, { node, ipc: true });
    const { child, metric, ports } = site.adapter;
    const limits = { 'max-connections': 6, 'data-volume': quota({ 'max-bytes': 8 }) };
    const tenant = await site.tenant(t, undefined, limited(limits));
    const devices = await several(6, () => tenant.connect());
    child.send(victim);
    await until(async () => (await metric('mooring_actor_restarts_total')) === 1);
    await site.adapter.ready();
    await until(async () => (await metric('hono_connections_authenticated')) === 6);
    t.deepEqual(await several(3, () => connackOf(t, ports.mqtt, tenant.id, 'd')), [5, 5, 5]);
    const served = [];
    for (const device of [...devices, ...devices]) served.push(await isServed(device));
    t.is(served.filter(Boolean).length, 8);
  });
}
