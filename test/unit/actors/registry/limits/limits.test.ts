import test from 'ava';
import { charge } from '../../../../../src/runtime/meter.ts';
import { holdReplies, startRegistryActor } from '../../../../support/registry-actor.ts';
import { until } from '../../../../support/until.ts';

const admitted = (connectionId, deviceId = 'd') => ({ connectionId, tenantId: 'T1', deviceId, clientId: 'c' });
const atMost = (connections) => ({ 'resource-limits': { 'max-connections': connections } });

test.serial('a connection is freed once, and only by its own shard', async (t) => {
  const { registry, shard, addShard, connections } = await startRegistryActor(t);
  registry.addTenant({ d: {} }, atMost(2));
  const other = addShard();
  await Promise.all([shard.admit('d@T1'), other.admit('d@T1')]);
  t.like(await shard.admit('d@T1'), { reason: 'tenant-connection-limit', tenantId: 'T1', deviceId: 'd' });
  for (const id of [1, 1, 2]) await shard.call('release', admitted(id));
  t.is(connections(), 1);
});

test.serial('a shard that stops loses its connections, also the one it was about to get', async (t) => {
  const { registry, shard, addShard, asked, connections } = await startRegistryActor(t);
  const tenant = registry.addTenant({ d: {}, slow: {} });
  await shard.admit('d@T1');
  const held = holdReplies(tenant, 'registration');
  void shard.admit('slow@T1');
  await until(() => asked('registration') === 2);
  shard.crash();
  await until(() => connections() === 0);
  held.release();
  await addShard().admit('slow@T1');
  t.is(connections(), 1);
});

test.serial('restored connections count against the limit', async (t) => {
  const { registry, shard } = await startRegistryActor(t);
  registry.addTenant({ d: {} }, atMost(2));
  await shard.call('restore', [admitted(7), admitted(8), admitted(8)]);
  t.like(await shard.admit('d@T1'), { reason: 'tenant-connection-limit' });
  await shard.call('release', admitted(8));
  t.truthy((await shard.admit('d@T1')).identity);
});

test.serial('a takeover passes the place on, even at the limit', async (t) => {
  const { registry, shard, addShard, connections } = await startRegistryActor(t, { MOORING_CLIENT_ID_TAKEOVER: true });
  registry.addTenant({ d: {}, e: {} }, atMost(2));
  const other = addShard();
  await shard.admit('d@T1');
  await shard.admit('e@T1');
  t.like(await other.admit('d@T1', { password: 'wrong' }), { reason: 'bad-credentials' });
  t.truthy((await other.admit('d@T1')).identity);
  await shard.call('release', admitted(1));
  t.truthy((await shard.admit('d@T1')).identity);
  await until(() => other.heard.dismiss.length > 0);
  t.deepEqual([shard.heard.dismiss, other.heard.dismiss, connections()], [[1], [2], 2]);
});

for (const [profile, disabled, unregistered] of [
  ['hono1', 'bad-credentials', 404],
  ['hono2', 'tenant-disabled', 403],
]) {
  test.serial(`the order and statuses of refusals in ${profile}`, async (t) => {
    const { registry, shard } = await startRegistryActor(t, { MOORING_PROFILE: profile });
    registry.addTenant({ d: {} }, { enabled: false });
    registry.addTenant({ d: {} }).intercept = ({ api }) => (api === 'registration' ? { status: 404 } : undefined);
    t.like(await shard.admit('d@T1'), { reason: 'tenant-disabled' });
    t.like(await shard.admit('d@T1', { password: 'wrong' }), { reason: disabled });
    t.like(await shard.admit('d@T2'), { reason: 'device-unknown', status: unregistered });
  });
}

test.serial('an idle tenant gives back its metrics and links, and keeps its meter', async (t) => {
  const { registry, shard, metrics } = await startRegistryActor(t, { HONO_MQTT_TENANT_IDLE_TIMEOUT: '100ms' });
  registry.addTenant({ d: {} });
  registry.addTenant({ d: {} });
  const { tenant } = await shard.admit('d@T1');
  await shard.admit('d@T2');
  const [labels, links] = [() => metrics.sample(0).map((sample) => sample.labels.tenant), registry.links];
  await shard.call('release', admitted(1));
  await until(() => links.size === 2 && !labels().includes('T1') && shard.heard.tenantIdle.includes('T1'));
  t.true(labels().includes('T2'));
  charge(tenant.meter, 5, 5);
  t.deepEqual((await shard.call('tenant', 'T1')).meter, tenant.meter);
});
