// Several command actors in one adapter, among which the devices of the bundled registry are divided.
import test from 'ava';
import { peerSettings } from '../support/adapter.ts';
import { ACCEPTED } from '../support/application.ts';
import { manualDevice } from '../support/command-ways.ts';
import { connectDevice } from '../support/device.ts';
import { commandApi, startRouterSite } from '../support/router-site.ts';
import { until } from '../support/until.ts';

const IDS = Array.from({ length: 8 }, (_, at) => `d${at}`);
const DEVICES = Object.fromEntries(IDS.map((id) => [id, {}]));
const KILLABLE = { node: [process.execPath, `--import=${import.meta.resolve('../chaos/actor-killer.ts')}`], ipc: true };

const site = await startRouterSite();
const registry = await site.registry();
const settings = {
  MOORING_COMMAND_ACTORS: 2,
  MOORING_REGISTRY_ACTORS: 2,
  HONO_MQTT_COMMAND_ACK_TIMEOUT: 1000,
  ...peerSettings('DEVICECONNECTION', registry.ports.amqp),
};
const adapter = await site.adapter(registry, settings, site, KILLABLE);
test.after.always(() => site.close());

async function subscriber(t, app, id) {
  const device = await connectDevice(t, adapter.ports.mqtt, app.id, id);
  await device.subscribe('c///q/#', 1);
  return device;
}

const subscribers = (t, app) => Promise.all(IDS.map((id) => subscriber(t, app, id)));
const commandAll = async (app) =>
  (await commandApi(registry, app.id).post(IDS, { 'one-way': true }, '?wait=30')).body.counts;

test.serial('each actor has some of the devices, and one that restarts has its own again', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const devices = await subscribers(t, app);
  const entries = await site.store.instanceEntries.of(app.id, IDS);
  t.is(new Set(entries.values().map(({ instance }) => instance)).size, 2);
  t.deepEqual(await commandAll(app), { delivered: IDS.length });

  adapter.child.send('command-1');
  await until(() => adapter.metric('mooring_actor_restarts_total'));
  await adapter.ready();
  t.deepEqual(await commandAll(app), { delivered: IDS.length });
  t.deepEqual(
    devices.map(({ received }, at) => [received.length, app.ttds(IDS[at])]),
    IDS.map(() => [2, [-1]]),
  );
});

test.serial("a device's newer subscription replaces its older one, whichever shards they are on", async (t) => {
  const app = await site.tenant(t, DEVICES);
  const [older, newer] = [await subscribers(t, app), await subscribers(t, app)];
  await until(async () => (await adapter.metric('mooring_command_subscriptions')) === IDS.length);
  for (const { client } of older) client.end(true);
  t.deepEqual(await commandAll(app), { delivered: IDS.length });
  for (const { client } of newer) client.end(true);
  for (const id of IDS) t.deepEqual(await app.announced(id, 3), [-1, -1, 0]);
});

test.serial('a PUBACK that comes after the wait for it ends the command, at either actor', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const devices = await Promise.all(IDS.map((id) => manualDevice(t, adapter, app.id, id)));
  const api = commandApi(registry, app.id);
  const id = await api.send(IDS, { 'one-way': true, 'at-most-once': true });
  const commands = await Promise.all(devices.map((device) => device.command(0)));
  await until(async () => (await api.get(id)).devices.every(({ reason }) => reason === 'command-ack-timeout'));
  await Promise.all(devices.map((device, at) => device.acknowledge(commands[at])));
  t.deepEqual((await api.get(id, '?wait=30')).counts, { delivered: IDS.length });
});

test.serial('when the registry stops routing, the first actor takes all subscriptions', async (t) => {
  const app = await site.tenant(t, { ...DEVICES, d8: {}, d9: {} });
  const devices = await subscribers(t, app);
  for (const id of IDS) await app.announced(id);
  await registry.stop();
  await site.registry(t, { like: registry, commands: false });
  await adapter.logged({ msg: 'the registry no longer routes the commands' });
  await adapter.ready();
  devices.push(await subscriber(t, app, 'd8'), await subscriber(t, app, 'd9'));
  const ids = [...IDS, 'd8', 'd9'];
  for (const id of ids) await until(async () => (await app.command(id)).kind === ACCEPTED.kind);
  t.deepEqual(
    devices.map(({ received }, at) => [received.length, app.ttds(ids[at])]),
    ids.map(() => [1, [-1]]),
  );
});
