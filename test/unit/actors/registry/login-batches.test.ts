import { hash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import test from 'ava';
import { peerSettings, registrySettings } from '../../../support/adapter.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { PASSWORD } from '../../../support/device.ts';
import { startRegistryActor } from '../../../support/registry-actor.ts';
import { until } from '../../../support/until.ts';

const SECRET = { 'hash-function': 'sha-256', 'pwd-hash': hash('sha256', PASSWORD, 'base64') };

/** The bundled registry with one tenant, behind a proxy that keeps what the adapter sends. */
async function registryWith(t, devices) {
  const registry = await registryInProcess(t);
  await registry.http('POST', '/v1/tenants/T1');
  await registry.store.devices.edit('T1', Object.keys(devices), (batch) => {
    for (const [id, { credentials, ...device }] of Object.entries(devices)) {
      batch.put(id, device);
      batch.putCredentials(id, [{ type: 'hashed-password', 'auth-id': id, secrets: [SECRET], ...credentials }]);
    }
  });
  let sent = '';
  const proxy = createServer((near) => {
    const far = connect(registry.port, '127.0.0.1');
    near.on('data', (bytes) => (sent += bytes.toString('latin1')));
    for (const socket of [near, far]) socket.on('error', () => {});
    near.pipe(far).pipe(near);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => proxy.close());
  return { ...registry, port: proxy.address().port, timesSent: (text) => sent.split(text).length - 1 };
}

test.serial('logins that come together share one round trip, and each gets its own assertion', async (t) => {
  const ids = Array.from({ length: 50 }, (_, at) => `d${at}`);
  const registry = await registryWith(t, Object.fromEntries(ids.map((id) => [id, { defaults: { name: id } }])));
  const { shard } = await startRegistryActor(t, registrySettings(registry.port));
  await shard.admit('d0@T1');
  const before = registry.timesSent('"queries"');
  const admissions = await Promise.all(ids.map((id) => shard.admit(`${id}@T1`, { clientId: id })));
  t.deepEqual(
    admissions.map(({ identity, assertion }) => [identity.deviceId, assertion.registration.defaults.name]),
    ids.map((id) => [id, id]),
  );
  t.is(registry.timesSent('"queries"') - before, 1);
  t.is(registry.timesSent('registration/T1') + registry.timesSent('credentials/T1'), 0);
});

test.serial("no login's fault becomes the answer of another in its batch", async (t) => {
  const registry = await registryWith(t, {
    plain: {},
    disabled: { enabled: false },
    large: { defaults: { text: 'x'.repeat(20_000) } },
    bound: { credentials: { ext: { 'client-id': 'only-this' } } },
  });
  const { shard } = await startRegistryActor(t, registrySettings(registry.port));
  const outcomes = (logins) =>
    Promise.all(
      logins.map((login) => shard.admit(...login).then((result) => result.reason ?? result.identity.deviceId)),
    );
  const logins = (clientId) =>
    ['plain', 'disabled', 'large', 'bound', 'absent'].map((id) => [`${id}@T1`, { clientId }]);
  const expected = ['plain', 'device-unknown', 'large', 'bad-credentials', 'bad-credentials'];
  t.deepEqual(await outcomes(logins('a')), expected);

  const huge = Array.from({ length: 9 }, (_, at) => ['plain@T1', { clientId: String(at).repeat(65_535) }]);
  t.deepEqual(await outcomes([...logins('b'), ...huge]), [...expected, ...huge.map(() => 'lookup-too-large')]);
});

test.serial('an assertion that came with cached credentials ends with a change of its device', async (t) => {
  const registry = await registryWith(t, { d: {} });
  const { shard } = await startRegistryActor(t, registrySettings(registry.port));
  t.like(await shard.admit('d@T1'), { identity: { deviceId: 'd' } });
  await registry.http('PUT', '/v1/devices/T1/d', { enabled: false });
  await until(() => shard.heard.changed.length > 0);
  t.like(await shard.admit('d@T1'), { reason: 'device-unknown' });
});

test.serial('a Registration API at another address has the last word', async (t) => {
  const [one, other] = [await registryWith(t, { d: {} }), await registryWith(t, { d: { enabled: false } })];
  const settings = { ...registrySettings(one.port), ...peerSettings('REGISTRATION', other.port) };
  const { shard } = await startRegistryActor(t, settings);
  t.like(await shard.admit('d@T1'), { reason: 'device-unknown' });
});
