// `mooring registry` and `mooring serve` with no setting for notifications.
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import test from 'ava';
import { withStore } from '../../src/bundled/registry/store/store.ts';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { connectDevice, PASSWORD } from '../support/device.ts';
import { startFakeNetwork } from '../support/fake-network.ts';
import { kafkaSettings } from '../support/kafka-site.ts';
import { startScriptedKafka } from '../support/scripted-kafka.ts';
import { until } from '../support/until.ts';

const TENANT = 'DEFAULT_TENANT';

async function registryWithDevices(t) {
  const { run, serve } = newcomer(t);
  await run('device', 'generate', '3', '--id', 'd%i', '--password', PASSWORD);
  return { run, serve, registry: await serve('registry') };
}

const settingsFor = ({ ports, dataDirectory }) => ({
  ...registrySettings(ports.amqp),
  MOORING_DATA_DIR: dataDirectory,
});
const connect = (t, { ports }, id) => connectDevice(t, ports.mqtt, TENANT, id);
const isDisconnected = ({ client }) => !client.connected;

test('a disabled device is disconnected in every profile, over AMQP and over Kafka', async (t) => {
  const { run, registry } = await registryWithDevices(t);
  const [network, kafka] = await Promise.all([startFakeNetwork(t), startScriptedKafka(t, 1)]);
  const amqp = peerSettings('MESSAGING', network.port);
  const sites = [
    { MOORING_PROFILE: 'hono1', ...amqp, MOORING_REGISTRY_ACTORS: 2 },
    { MOORING_PROFILE: 'hono1.2', ...amqp, ...peerSettings('DEVICECONNECTION', registry.ports.amqp) },
    { MOORING_PROFILE: 'hono2', ...kafkaSettings({ 'bootstrap.servers': `127.0.0.1:${kafka.leader.port}` }) },
  ];
  const adapters = await Promise.all(sites.map((site) => startAdapter(t, { ...settingsFor(registry), ...site })));
  const everywhere = (id) => Promise.all(adapters.flatMap((one) => [connect(t, one, id), connect(t, one, id)]));
  const [disabled, others] = [await everywhere('d1'), await everywhere('d2')];
  await run('device', 'disable', 'd1');
  await until(() => disabled.every(isDisconnected));
  for (const adapter of adapters) await t.throwsAsync(connect(t, adapter, 'd1'));
  t.false(others.some(isDisconnected));
});

test('a change made while the registry is stopped counts when it is back, and no older one is repeated', async (t) => {
  const { run, serve, registry } = await registryWithDevices(t);
  const network = await startFakeNetwork(t);
  const settings = { ...settingsFor(registry), ...peerSettings('MESSAGING', network.port) };
  const adapter = await startAdapter(t, { ...settings, MOORING_SHARDS: 1 });
  const [first, second] = [await connect(t, adapter, 'd1'), await connect(t, adapter, 'd2')];
  await run('device', 'disable', 'd1');
  await until(() => isDisconnected(first));
  await run('device', 'enable', 'd1');
  const again = await until(() => connect(t, adapter, 'd1').catch(() => undefined));
  await registry.stop();
  await run('device', 'remove', 'd2');
  await serve('registry', ['--amqp-port', String(registry.ports.amqp)]);
  await until(() => isDisconnected(second));
  await again.client.publishAsync('t', 'still here', { qos: 1 });
  t.false(isDisconnected(again));
});

async function adapterOf(t, registry) {
  const network = await startFakeNetwork(t);
  return startAdapter(t, { ...settingsFor(registry), ...peerSettings('MESSAGING', network.port) });
}

test('a change that is pruned from the log before it is sent still disconnects its device', async (t) => {
  const { registry } = await registryWithDevices(t);
  const adapter = await adapterOf(t, registry);
  const [disabled, other] = [await connect(t, adapter, 'd1'), await connect(t, adapter, 'd2')];
  await withStore(
    registry,
    async (store) =>
      await store.write(async () => {
        await store.devices.put(TENANT, 'd1', { enabled: false });
        const change = { type: 'credentials-change-v1', 'tenant-id': 'elsewhere', 'device-id': 'd' };
        for (let count = 0; count < 100_000; count++) store.changes.add(change);
      }),
  );
  await until(() => isDisconnected(disabled));
  await t.throwsAsync(connect(t, adapter, 'd1'));
  await other.client.publishAsync('t', 'still here', { qos: 1 });
  t.false(isDisconnected(other));
});

for (const [title, laterChanges] of [
  ['with fewer changes', 0],
  ['that has since had more changes', 5],
]) {
  test(`a restored backup ${title} disconnects a device that it lacks`, async (t) => {
    const { run, serve, registry } = await registryWithDevices(t);
    const [file, backup, rows] = ['registry.sqlite', 'backup', 'new.csv'].map((name) =>
      join(registry.dataDirectory, name),
    );
    const database = new DatabaseSync(file);
    database.prepare('VACUUM INTO ?').run(backup);
    database.close();
    writeFileSync(rows, `device-id,password\nnew,${PASSWORD}`);
    await run('device', 'import', rows, '--hash', 'sha-256');
    const adapter = await adapterOf(t, registry);
    const [lacking, other] = [await connect(t, adapter, 'new'), await connect(t, adapter, 'd2')];
    await registry.stop();
    for (const suffix of ['-wal', '-shm']) rmSync(file + suffix, { force: true });
    copyFileSync(backup, file);
    await withStore(
      registry,
      async (store) =>
        await store.write(async () => {
          for (let count = 0; count < laterChanges; count++) await store.devices.put(TENANT, `later-${count}`, {});
        }),
    );
    await serve('registry', ['--amqp-port', String(registry.ports.amqp)]);
    await until(() => isDisconnected(lacking));
    await other.client.publishAsync('t', 'still here', { qos: 1 });
    t.false(isDisconnected(other));
  });
}
