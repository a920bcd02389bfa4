import test from 'ava';
import { parseTenant } from '../../../../src/actors/registry/records.ts';
import { RecentChanges } from '../../../../src/mailboxes/registry-cache/recent-changes.ts';
import { ResponseCache } from '../../../../src/mailboxes/registry-cache/response-cache.ts';
import { monotonicNow } from '../../../../src/util/clock.ts';
import { holdReplies, startRegistryActor } from '../../../support/registry-actor.ts';
import { until } from '../../../support/until.ts';

const changeBody = (api, fields) => (request, reply) =>
  request.api === api ? { ...reply, body: { ...reply.body, ...fields } } : undefined;
const replyWith = (api, reply) => (request) => (request.api === api ? reply : undefined);

const BAD_REPLIES = [
  ['not JSON', replyWith('tenant', { status: 200, body: Buffer.from('{') }), 500],
  ['a JSON array', replyWith('credentials', { status: 200, body: [] }), 500],
  ['no body', replyWith('registration', { status: 200 }), 500],
  ['a redirection', replyWith('tenant', { status: 302 }), 500],
  ['a forbidden adapter', replyWith('credentials', { status: 403 }), 403],
  ['another tenant', changeBody('tenant', { 'tenant-id': 'other' }), 500],
  ['"false" as text', changeBody('tenant', { enabled: 'false' }), 500],
  ['a limit as text', changeBody('tenant', { 'resource-limits': { 'max-connections': '1' } }), 500],
  ['another auth-id', changeBody('credentials', { 'auth-id': 'other' }), 500],
  ['another type', changeBody('credentials', { type: 'psk' }), 500],
  ['no device id', changeBody('credentials', { 'device-id': '' }), 500],
  ['another device', changeBody('registration', { 'device-id': 'other' }), 500],
  ['a gateway list of numbers', changeBody('registration', { via: [1] }), 500],
];
for (const [title, intercept, status] of BAD_REPLIES) {
  test.serial(`a reply with ${title} fails only its own request`, async (t) => {
    const { registry, shard } = await startRegistryActor(t);
    const tenant = Object.assign(registry.addTenant({ d: {} }), { intercept });
    t.like(await shard.admit('d@T1'), { reason: 'registry-error', status });
    tenant.intercept = () => undefined;
    t.like(await shard.admit('d@T1'), { identity: { tenantId: 'T1', deviceId: 'd' } });
  });
}

const DIRECTIVES = [
  ['max-age = 180', 180],
  ['max-age=5000', 5000],
  ['nonsense', 600],
  [undefined, 600],
  ['max-age = 0', 0],
  ['no-cache', 0],
];
for (const [cacheControl, seconds] of DIRECTIVES) {
  test.serial(`cache_control ${cacheControl} keeps an answer for ${seconds} s`, async (t) => {
    const { registry, shard, asked } = await startRegistryActor(t);
    registry.addTenant({ d: {} }).intercept = (_request, reply) => ({ ...reply, cacheControl });
    const before = monotonicNow();
    const { tenant, assertion } = await shard.admit('d@T1');
    for (const { expiresAt } of [tenant, assertion]) {
      t.true(expiresAt <= monotonicNow() + seconds * 1000 && expiresAt >= (seconds && before + seconds * 1000));
    }
    await shard.admit('d@T1');
    t.deepEqual(['tenant', 'credentials', 'registration'].map(asked), Array(3).fill(seconds ? 1 : 2));
  });
}

test.serial('a cached answer serves only the very same question', async (t) => {
  const { registry, shard } = await startRegistryActor(t);
  registry.addTenant({ 'a","b': {}, a: { via: ['g'] } });
  const assert = (deviceId, gatewayId) => shard.call('assertion', { tenantId: 'T1', deviceId, gatewayId });
  for (const known of [['a","b'], ['a'], ['a', 'a'], ['a', 'g']]) t.falsy((await assert(...known)).failed);
  t.like(await assert('a', 'b'), { reason: 'gateway-not-authorized', status: 403 });
  for (const clientId of ['x'.repeat(300), `${'x'.repeat(300)}y`]) {
    await shard.admit('a@T1', { clientId });
    t.true(registry.requests.some(({ body }) => body?.['client-id'] === clientId));
  }
});

test.serial('invented and odd tenants get no link, no account and no label', async (t) => {
  const { registry, shard, actor, metrics } = await startRegistryActor(t);
  const odd = ['', 'a/b', '..', '#', 'a::b', 'a\0', 'x'.repeat(257)];
  for (const id of odd) registry.addTenant({ d: {} }, {}, id);
  for (const tenantId of [...odd, ...Array.from({ length: 100 }, (_, index) => `invented${index}`)]) {
    t.like(await shard.call('assertion', { tenantId, deviceId: 'd' }), { reason: 'tenant-unknown' });
    t.like(await shard.admit(`d@${tenantId}`), { failed: true, tenantId: undefined });
  }
  t.deepEqual(new Set(Array.from(registry.links, ({ address }) => address.split('/')[0])), new Set(['tenant']));
  t.deepEqual([actor.status().tenants, metrics.sample(0)], [[], []]);
});

test.serial('readiness follows the registry', async (t) => {
  const { registry, shard, state } = await startRegistryActor(t);
  registry.addTenant({ d: {} });
  registry.stop();
  await until(() => !state.ready);
  t.like(await shard.admit('d@T1'), { reason: 'registry-unavailable', status: 503 });
  await registry.start();
  await until(() => state.ready);
  t.truthy((await shard.admit('d@T1')).identity);
});

const notice = (type, fields) => JSON.stringify({ type: `${type}-v1`, 'tenant-id': 'T1', ...fields });
const NOTICES = [
  // The requests are those that a second login of d then causes: tenant, credentials, assertion.
  ['tenant-change', { change: 'UPDATE', enabled: true }, undefined, 3],
  ['tenant-change', { change: 'UPDATE', enabled: false }, 'tenant-disabled', 3],
  ['tenant-change', { change: 'DELETE' }, 'tenant-unknown', 3],
  ['all-devices-of-tenant-deleted', {}, 'device-unknown', 3],
  ['device-change', { 'device-id': 'd', change: 'UPDATE', enabled: false }, 'device-unknown', 2],
  ['device-change', { 'device-id': 'other', change: 'CREATE', enabled: false }, undefined, 0],
  ['credentials-change', { 'device-id': 'd' }, undefined, 2],
];
for (const [type, fields, reason, requests] of NOTICES) {
  test.serial(`notification ${type} ${JSON.stringify(fields)}`, async (t) => {
    const { registry, shard } = await startRegistryActor(t);
    registry.addTenant({ d: {} });
    await shard.admit('d@T1');
    for (const text of ['junk', notice('device-change'), notice(type, fields)]) await shard.call('notify', text);
    await shard.admit('d@T1');
    const heard = shard.heard.changed
      .flat()
      .map(({ tenantId, deviceIds, close }) => [tenantId, deviceIds, close?.reason]);
    t.deepEqual(heard, [['T1', fields['device-id'] && [fields['device-id']], reason]]);
    t.is(registry.requests.length, 3 + requests);
  });
}

for (const [type, api] of [
  ['device-change', 'credentials'],
  ['device-change', 'registration'],
  ['credentials-change', 'registration'],
]) {
  test.serial(`a ${type} overtakes a login that waits for its ${api} reply`, async (t) => {
    const { registry, shard, asked, connections } = await startRegistryActor(t);
    const tenant = registry.addTenant({ d: {} });
    const held = holdReplies(tenant, api);
    const admission = shard.admit('d@T1');
    await until(() => asked(api) === 1);
    tenant.intercept = replyWith('credentials', { status: 404 });
    await shard.call('notify', notice(type, { 'device-id': 'd', change: 'DELETE' }));
    held.release();
    t.like(await admission, { reason: 'bad-credentials' });
    t.is(connections(), 0);
  });
}

test('known names and other tenants pass more invented names than the queue holds', async (t) => {
  const lookups = new ResponseCache(10, true, new RecentChanges());
  const gate = Promise.withResolvers();
  const order = [];
  const get = (tenantId, name, answer) =>
    lookups.get({ tenantId, name, changedSince: () => false, ask: async () => order.push(name) && answer });
  await get('a', 'known', { expiresAt: 0 });
  const flood = Array.from({ length: 34_000 }, (_, index) => get('a', `invented ${index}`, gate.promise));
  const good = [get('a', 'known', { expiresAt: 0 }), get('b', 'new', { expiresAt: 0 })];
  t.like(await flood.at(-1), { reason: 'registry-unavailable' });
  gate.resolve({ failed: true });
  t.deepEqual(await Promise.all(good), [{ expiresAt: 0 }, { expiresAt: 0 }]);
  t.true(order.lastIndexOf('known') < 300 && order.indexOf('new') < 300);
});

const since = '2020-01-01T00:00:00+01:00';
const volume = (fields) => ({ 'resource-limits': { 'data-volume': { 'max-bytes': 5, ...fields } } });
const TENANTS = [
  [{ adapters: [{ type: 'hono-http', enabled: true }] }, { tenant: { adapterEnabled: false } }],
  [{ adapters: [{ type: 'hono-mqtt' }] }, { tenant: { adapterEnabled: false } }],
  [{ adapters: [{ type: 'hono-mqtt', enabled: true }] }, { tenant: { adapterEnabled: true, networkType: 'kafka' } }],
  [{ ext: { 'messaging-type': 'amqp' } }, { tenant: { networkType: 'amqp' } }],
  [{ ext: { 'messaging-type': 'pubsub' } }, { tenant: { networkType: 'kafka' } }],
  [{ 'resource-limits': { 'max-connections': -1 } }, { limits: { connections: undefined } }],
  [volume({}), { limits: { bytes: undefined } }],
  [volume({ 'effective-since': since, period: { mode: 'weeks' } }), { limits: { bytes: undefined } }],
  [volume({ 'effective-since': since, 'max-bytes': 2 ** 63 }), { limits: { bytes: { max: 2 ** 53 - 1 } } }],
  [
    volume({ 'effective-since': since, period: { mode: 'DAYS', 'no-of-days': 7 } }),
    { limits: { bytes: { max: 5, since: Date.UTC(2019, 11, 31, 23), days: 7 } } },
  ],
];
for (const [fields, expected] of TENANTS) {
  test(`tenant ${JSON.stringify(fields)}`, (t) => {
    t.like(parseTenant({ 'tenant-id': 't', ...fields }, 0, ['kafka', 'amqp']), expected);
  });
}
