// An adapter that knows two `mooring registry` processes.
import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { createServer } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { connectClient } from '../support/amqp-peer.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';
import { startFakeNetwork } from '../support/fake-network.ts';
import { startFakeRegistry } from '../support/fake-registry.ts';
import { until } from '../support/until.ts';

const TOKEN = { MOORING_STATUS_TOKEN: 'one token for every registry' };
const PEERS = ['tenant', 'registration', 'credentials', 'device connection', 'registry-changes'];
/** So that a busy machine does not move a connection before the test does. */
const PATIENT = { IDLE_TIMEOUT: 60_000 };

const addressOf = (registry) => `127.0.0.1:${registry.ports.amqp}`;
const connect = (t, { ports }, id) => connectDevice(t, ports.mqtt, 'DEFAULT_TENANT', id);
const isDisconnected = ({ client }) => !client.connected;

async function siteWith(t, deviceCount, registryCount) {
  const { home, run, serve, start } = newcomer(t);
  await run('device', 'generate', String(deviceCount), '--id', 'd%i', '--password', PASSWORD);
  const registries = await Promise.all(Array.from({ length: registryCount }, () => serve('registry', [], TOKEN)));
  return { home, run, serve, start, registries };
}

async function adapterOf(t, first, backup, timing) {
  const network = await startFakeNetwork(t);
  return startAdapter(t, {
    ...TOKEN,
    ...peerSettings('MESSAGING', network.port),
    ...registrySettings(first.ports.amqp, timing),
    ...peerSettings('DEVICECONNECTION', first.ports.amqp, timing),
    MOORING_PROFILE: 'hono1.2',
    MOORING_REGISTRY_BACKUP_HOSTS: addressOf(backup),
  });
}

const allConnectedTo = (adapter, registry) =>
  Promise.all(PEERS.map((peer) => adapter.logged({ msg: 'peer connected', peer, address: addressOf(registry) })));
const hasForgotten = ({ log }) => log.some(({ msg }) => msg.includes('checking every client again'));

for (const [fate, timing] of [
  ['is killed', PATIENT],
  ['hangs', {}],
]) {
  test.serial(`when the registry ${fate}, every connection moves and no change is missed`, async (t) => {
    const { run, registries } = await siteWith(t, 3, 2);
    const [first, backup] = registries;
    const adapter = await adapterOf(t, first, backup, timing);
    const [disabled, other] = [await connect(t, adapter, 'd1'), await connect(t, adapter, 'd2')];
    await allConnectedTo(adapter, first);

    // Stopped first, so that only the backup can tell of the change.
    first.child.kill('SIGSTOP');
    await run('device', 'disable', 'd1');
    if (fate === 'is killed') await first.stop('SIGKILL');
    await allConnectedTo(adapter, backup);
    await until(() => isDisconnected(disabled));

    const newDevice = await until(() => connect(t, adapter, 'd3').catch(() => undefined));
    await t.throwsAsync(connect(t, adapter, 'd1'));
    await newDevice.client.subscribeAsync('command///req/#', { qos: 1 });
    await run('device', 'disable', 'd3');
    await until(() => isDisconnected(newDevice));
    await other.client.publishAsync('t', 'still here', { qos: 1 });
    t.false(isDisconnected(other));
    t.false(hasForgotten(adapter));
  });
}

test.serial('a backup on an old copy has every client checked again, and only those it lacks dropped', async (t) => {
  const [{ home, run, serve }, old] = [await siteWith(t, 1, 0), newcomer(t)];
  cpSync(home, old.home, { recursive: true });
  await run('device', 'add', 'new', '--password', PASSWORD);
  const [first, backup] = await Promise.all([serve('registry', [], TOKEN), old.serve('registry', [], TOKEN)]);
  const adapter = await adapterOf(t, first, backup, PATIENT);
  const [known, lacking] = [await connect(t, adapter, 'd1'), await connect(t, adapter, 'new')];
  await allConnectedTo(adapter, first);
  await first.stop('SIGKILL');
  await until(() => isDisconnected(lacking));
  await known.client.publishAsync('t', 'still here', { qos: 1 });
  t.false(isDisconnected(known));
});

test.serial('a backup without a feed of changes has every client checked again', async (t) => {
  const { registries } = await siteWith(t, 1, 1);
  const empty = await startFakeRegistry(t);
  empty.container.on('sender_open', ({ sender }) => {
    if (!sender.address.startsWith('changes-after/')) return;
    sender.local.attach.source = null;
    sender.close({ condition: 'amqp:not-found' });
  });
  const adapter = await adapterOf(t, registries[0], { ports: { amqp: empty.port } }, PATIENT);
  const device = await connect(t, adapter, 'd1');
  await allConnectedTo(adapter, registries[0]);
  await registries[0].stop('SIGKILL');
  await until(() => isDisconnected(device));
  t.true(hasForgotten(adapter));
});

test.serial("a stall of the adapter's own thread is not taken for a registry that hangs", async (t) => {
  const { ports } = await newcomer(t).serve('registry', [], { MOORING_TRUST_LOOPBACK: 'true' });
  const { client } = connectClient(t, ports.amqp, { idleTimeoutMs: 3000 });
  t.is(await client.firstAttempt, undefined);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3500);
  await sleep(0);
  await nextTurn();
  t.is(client.lostAt, undefined);
});

/** It counts the connections that it ends. */
async function brokenRegistry(t) {
  const broken = { calls: 0 };
  const server = createServer((socket) => {
    broken.calls++;
    socket.destroy();
  });
  t.teardown(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(broken, { ports: { amqp: server.address().port } });
}

test.serial('the feed of changes begins at the host that answers', async (t) => {
  const [{ registries }, broken] = await Promise.all([siteWith(t, 1, 1), brokenRegistry(t)]);
  const adapter = await adapterOf(t, broken, registries[0], PATIENT);
  const { calls } = broken;
  await connect(t, adapter, 'd1');
  await allConnectedTo(adapter, registries[0]);
  t.is(broken.calls, calls);
});

test.serial('check takes --registry twice, and names a host that does not answer', async (t) => {
  const [{ start, registries }, broken, network] = await Promise.all([
    siteWith(t, 1, 1),
    brokenRegistry(t),
    startFakeNetwork(t),
  ]);
  const [working] = registries;
  const settings = { ...TOKEN, ...peerSettings('MESSAGING', network.port), ...registrySettings(1) };
  for (const hosts of [
    [working, broken],
    [broken, working],
  ]) {
    const flags = hosts.flatMap((host) => ['--registry', `amqp://${addressOf(host)}`]);
    const { code, stdout } = await start(['check', '--json', ...flags], settings).exited;
    const { peers, warnings } = JSON.parse(stdout);
    t.is(code, 0);
    t.like(
      peers.find(({ peer }) => peer === 'credentials'),
      { address: addressOf(working), problem: undefined },
    );
    t.deepEqual(
      warnings.map((warning) => warning.split(': ')[0]),
      [`The host ${addressOf(broken)} does not answer`],
    );
  }
});

test('a backup cannot have another scheme or login', async (t) => {
  const { run } = newcomer(t);
  for (const backup of ['amqps://127.0.0.1:2', 'amqp://u:hush@127.0.0.1:2']) {
    const { code, stderr } = await run('serve', '--registry', 'amqp://u:p@127.0.0.1:1', '--registry', backup);
    t.is(code, 2);
    t.regex(stderr, /scheme, login and virtual host of the first/);
    t.notRegex(stderr, /hush/);
  }
});
