import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';
import { startFakeNetwork } from '../support/fake-network.ts';

const bearer = (token) => (token ? { authorization: `Bearer ${token}` } : {});
const management = async ({ ports }, headers) =>
  (await managementClient(ports.http)('GET', '/v1/tenants/DEFAULT_TENANT', undefined, headers)).status;
const health = async ({ ports }, path, headers) =>
  (await fetch(`http://127.0.0.1:${ports.health}${path}`, { headers })).status;
const logsIn = (t, port, password) =>
  connectBare(t, port, password && { username: 'anyone', password }).then(
    () => true,
    () => false,
  );

/** With the adapter's own default, which the other tests change. */
async function adapterOf(t, { ports, dataDirectory }, settings, options) {
  const peers = { ...registrySettings(ports.amqp), ...peerSettings('MESSAGING', (await startFakeNetwork(t)).port) };
  const own = { MOORING_DATA_DIR: dataDirectory, MOORING_TRUST_LOOPBACK: undefined, MOORING_SHARDS: 1 };
  return startAdapter(t, { ...peers, ...own, ...settings }, options);
}

test.serial("the registry and the console need the token, which only its owner's commands find", async (t) => {
  const { run, serve, start } = newcomer(t);
  t.like(await run('token', 'show'), { code: 1, stdout: '' });
  await run('device', 'add', 'pump', '--password', PASSWORD, '--hash', 'sha-256');
  const registry = await serve('registry');
  const { stdout: token } = await run('token', 'show');
  t.regex(token, /^[\da-f]{64}$/);
  for (const name of ['', ...readdirSync(registry.dataDirectory)]) {
    t.is(statSync(join(registry.dataDirectory, name)).mode & 0o077, 0, name);
  }
  const adapter = await adapterOf(t, registry);
  await connectDevice(t, adapter.ports.mqtt, 'DEFAULT_TENANT', 'pump');

  for (const given of [undefined, 'wrong', token]) {
    const status = given === token ? 200 : 401;
    t.is(await management(registry, bearer(given)), status);
    for (const path of ['/', '/api/connections']) t.is(await health(adapter, path, bearer(given)), status);
    t.is(await logsIn(t, registry.ports.amqp, given), given === token);
  }
  for (const path of ['/readiness', '/liveness', '/metrics']) t.is(await health(adapter, path), 200);

  const connections = ['connections', '--url', `http://localhost:${adapter.ports.health}`];
  t.regex((await run(...connections)).stdout, /pump/);
  t.regex((await start(connections, { MOORING_STATUS_TOKEN: 'of another adapter' }).exited).stdout, /pump/);
  const stranger = newcomer(t);
  t.regex((await stranger.run(...connections)).stderr, /asks for its token/);
  t.regex((await stranger.run(...connections, '--data-dir', registry.dataDirectory)).stdout, /pump/);
  const checked = await stranger.run('check', '--registry', `amqp://127.0.0.1:${registry.ports.amqp}`);
  t.regex(checked.stdout, /tenant at .*FAILED.*operator's token is not in .*set MOORING_DATA_DIR/);

  const { stdout, stderr } = await registry.stop();
  t.false([stdout, stderr, JSON.stringify(adapter.log)].join().includes(token));
  t.is(await management(await serve('registry'), bearer(token)), 200);
});

test.serial("a configured token takes the stored one's place, with or without the registry knowing it", async (t) => {
  const { run, serve, start } = newcomer(t);
  await run('device', 'add', 'pump');
  const settings = { MOORING_STATUS_TOKEN: 'öpen sesame' };
  const [plain, configured] = [await serve('registry'), await serve('registry', [], settings)];
  const { stdout: stored } = await run('token', 'show');
  t.like(await start(['token', 'show', '--json'], settings).exited, { stdout: '{"token":"öpen sesame"}' });
  const basic = { authorization: `Basic ${Buffer.from(':öpen sesame').toString('base64')}` };
  t.deepEqual([await management(configured, bearer(stored)), await management(configured, basic)], [401, 200]);
  for (const registry of [plain, configured]) {
    const adapter = await adapterOf(t, registry, settings);
    t.deepEqual([await health(adapter, '/', bearer(stored)), await health(adapter, '/', basic)], [401, 200]);
  }
});

test.serial('MOORING_TRUST_LOOPBACK serves this machine, but not through a proxy', async (t) => {
  const { run, serve } = newcomer(t);
  await run('device', 'add', 'pump');
  const registry = await serve('registry', [], { MOORING_TRUST_LOOPBACK: 'true' });
  t.true(await logsIn(t, registry.ports.amqp));
  t.is(await management(registry), 200);
  t.is(await management(registry, { 'x-forwarded-for': '192.0.2.1' }), 401);
});

test.serial('an adapter that cannot make a token serves devices, and keeps its console closed', async (t) => {
  const { home, serve } = newcomer(t);
  const registry = await serve('registry', [], { MOORING_TRUST_LOOPBACK: 'true' });
  writeFileSync(join(home, 'file'), '');
  const adapter = await adapterOf(t, registry, { MOORING_DATA_DIR: join(home, 'file', 'data') });
  t.is(await health(adapter, '/api/connections', { authorization: 'Bearer ' }), 403);
  t.true(adapter.log.some(({ msg }) => msg.startsWith('the console has no token')));
});

const SANDBOXES = [
  ['by default', {}, { network: true, registry: true, console: true }],
  ['with a token', { MOORING_STATUS_TOKEN: 'hush' }, { network: true, registry: false, console: false }],
  ['if told not to', { MOORING_TRUST_LOOPBACK: 'false' }, { network: false, registry: false, console: false }],
];
for (const [title, settings, trusted] of SANDBOXES) {
  test.serial(`whom a sandbox trusts ${title}`, async (t) => {
    const { serve, start } = newcomer(t);
    const sandbox = await serve('sandbox', [], settings);
    const { ports } = sandbox;
    t.is(await logsIn(t, ports.amqp), trusted.network);
    t.is(await logsIn(t, ports.registry), trusted.registry);
    t.is(await management(sandbox), trusted.registry ? 200 : 401);
    t.is(await health(sandbox, '/'), trusted.console ? 200 : 401);
    const device = await connectDevice(t, ports.mqtt, 'DEFAULT_TENANT', 'sensor1', { password: 'hono-secret' });
    await device.client.publishAsync('event', 'stored', { qos: 1 });
    const consume = ['consume', '--network', `amqp://127.0.0.1:${ports.amqp}`, '--count', '1'];
    t.regex((await start(consume, settings).exited).stdout, /stored/);
  });
}
