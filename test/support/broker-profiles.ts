// Every kind of address on a broker with an address scheme, in each profile.
import { encodeMessage } from '../../src/amqp/message.ts';
import { startNetwork } from '../../src/bundled/network/network.ts';
import { digestPassword } from '../../src/bundled/registry/passwords.ts';
import { startCommandRouter } from '../interop/peers/command-router.ts';
import { connectClient } from './amqp-peer.ts';
import { connectDevice, PASSWORD } from './device.ts';
import { editDevice } from './edit-device.ts';
import { runMooring } from './run-mooring.ts';
import { scratchDirectory } from './scratch-directory.ts';
import { until } from './until.ts';

/** Hono's Command Router, on Artemis itself. RabbitMQ 4 refuses its events, so beside RabbitMQ it has its own network. */
async function startRouter(t, site, scheme) {
  const isOnBroker = scheme === 'artemis';
  const { port, login, close } = isOnBroker
    ? site.network
    : await startNetwork({ host: '127.0.0.1', port: 0, dataDirectory: scratchDirectory(t), print: 'off' });
  if (!isOnBroker) t.teardown(close);
  const router = await startCommandRouter(t, { registryPort: site.registryPort, networkPort: port, login });
  async function command(app, deviceId, fields) {
    if (isOnBroker) return app.command(deviceId, fields);
    return app.commandTo(
      `command_internal/${await until(() => router.instanceOf(app.id, deviceId))}`,
      deviceId,
      fields,
    );
  }
  return { settings: router.settings, command };
}

/** A device `d` of a new tenant that has no application, and so no queues yet. */
export async function lonelyDevice(t, site, adapter, tenantId) {
  await site.store.tenants.put(tenantId, {});
  await editDevice(site.store, tenantId, 'd', { password: digestPassword(PASSWORD, 'sha-256') });
  return connectDevice(t, adapter.ports.mqtt, tenantId, 'd');
}

/** `site` is on the broker, and its adapters have `scheme`. `adapter` is one of them, in the hono1 profile. */
export function profileScenarios(test, site, adapter, scheme) {
  const { port, login } = site.network;
  const network = ['--network', `amqp://${login.username}:${login.password}@127.0.0.1:${port}`, '--broker', scheme];
  const twoAdapters = (t, settings) =>
    Promise.all([0, 1].map(() => site.adapter({ ...settings, MOORING_SINGLE_THREAD: true, MOORING_SHARDS: 1 }, t)));

  async function sendsEverything(t, app, device) {
    await device.publish('t', 'warm');
    await device.publish('e', 'fire');
    await device.publish('c///s/003abcapp/200', 'done');
    const bodies = [() => app.telemetry()[0], () => app.events().find(({ body }) => body?.content.length)];
    const messages = [...(await Promise.all(bodies.map((find) => until(find)))), await app.response('abc')];
    t.deepEqual(
      messages.map(({ body }) => `${body.content}`),
      ['warm', 'fire', 'done'],
    );
  }

  test.serial("hono1.2: messages arrive, and commands are passed on to the device's instance", async (t) => {
    const adapters = await twoAdapters(t, { MOORING_PROFILE: 'hono1.2' });
    const app = await site.tenant(t, { d: [], other: [] });
    const device = await app.subscriber(adapters[0], 'd');
    await app.subscriber(adapters[1], 'other');
    t.deepEqual(await app.announced('d'), [-1]);
    // The broker gives each instance some.
    const bodies = Array.from({ length: 20 }, (_, number) => `${number}`);
    await app.commands('d', bodies);
    await until(() => device.received.length === bodies.length);
    t.deepEqual(device.received.map(({ payload }) => payload).sort(), bodies.sort());
    await sendsEverything(t, app, device);
  });

  test.serial('hono2: messages and routed commands arrive, and a notification reaches every instance', async (t) => {
    const router = await startRouter(t, site, scheme);
    const settings = { ...site.without('DEVICECONNECTION'), ...router.settings };
    const adapters = await twoAdapters(t, settings);
    const app = await site.tenant(t, { d: [], other: [] });
    const devices = [await app.subscriber(adapters[0], 'd'), await app.subscriber(adapters[1], 'other')];
    for (const [at, id] of ['d', 'other'].entries()) {
      await router.command(app, id, { body: id });
      t.like(await devices[at].next(), { payload: id });
    }
    await sendsEverything(t, app, devices[0]);

    const { sendQueues } = connectClient(t, port, { login, broker: scheme, linkTimeoutMs: 30_000 });
    const change = { type: 'tenant-change-v1', change: 'UPDATE', enabled: false, 'tenant-id': app.id };
    const notification = encodeMessage({ contentType: 'application/json', body: Buffer.from(JSON.stringify(change)) });
    t.is(await sendQueues.send('notification/registry-tenant', notification), undefined);
    await until(() => devices.every((device) => !device.client.connected));
    for (const one of adapters) await one.logged({ reason: 'tenant-disabled' });
  });

  test.serial('check, consume and command work with the scheme, also for a tenant with an odd id', async (t) => {
    const tenantId = 'café %2F~1';
    const run = (...args) => runMooring(t, [...args, ...network, '--tenant', tenantId]).ended;
    const checked = await run('check', '--registry', `amqp://127.0.0.1:${site.registryPort}`, '--json');
    const { links } = JSON.parse(checked.stdout).peers.find(({ peer }) => peer === 'messaging');
    t.deepEqual([checked.code, links.length, links.filter(({ problem }) => problem)], [0, 6, []]);

    const device = await lonelyDevice(t, site, adapter, tenantId);
    t.is(await device.subscribe('c///q/#', 1), 1);
    await device.publish('e', 'fire');
    device.client.on('message', (topic) => device.publish(`c///s/${topic.split('/')[4]}/200`, 'done'));
    const [consumed, answered] = await Promise.all([
      run('consume', '--count', '2'),
      run('command', 'd', 'set', '--timeout', '60'),
    ]);
    t.regex(consumed.stdout, /event\/café %2F~1 {2}device=d {2}fire/);
    t.like(answered, { code: 0, stdout: '200 done\n' });
  });
}
