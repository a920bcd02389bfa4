// Slow, sleeping and absent devices behind a real broker.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileScope, peerSettings, registrySettings } from './adapter.ts';
import { manualDevice, startWay, WAYS } from './command-ways.ts';
import { editDevice } from './edit-device.ts';
import { runMooring } from './run-mooring.ts';
import { startSite } from './site.ts';
import { startProxy } from './tcp-proxy.ts';
import { until } from './until.ts';

const HOUR_MS = 3_600_000;
/** A quorum queue drops a command that is given back more often than this. */
const DELIVERY_LIMIT = 20;
/** The tenants whose `command/` queue the broker should make a quorum queue, if it has those. */
export const QUORUM_TENANTS = ['outage', 'crowd'];

export async function brokerCommandScenarios(test, broker, addressOf) {
  const login = { username: broker.username, password: broker.password };
  const networkAt = (port) =>
    peerSettings('MESSAGING', port, { FLOW_LATENCY: 10_000, USERNAME: login.username, PASSWORD: login.password });
  const settings = { ...networkAt(broker.port), HONO_MQTT_COMMAND_ACK_TIMEOUT: 500, MOORING_LOG_LEVEL: 'debug' };
  const site = await startSite({ port: broker.port, login, addressOf, settings });
  test.after.always(async () => {
    await site.close();
    await broker.stop();
  });

  const attempts = (adapters, { id }, deviceId) =>
    adapters.flatMap(({ log }) => log).filter(({ to }) => to === `command/${id}/${deviceId}`).length;
  async function total(adapters, labels, name = 'mooring_commands_total') {
    return (await Promise.all(adapters.map(({ metric }) => metric(name, labels)))).reduce((a, b) => a + b);
  }
  /** Resolves to all that the device has been sent, once no adapter holds a command and a later one has come through. */
  async function allSent(adapters, device, send) {
    const links = async ({ get }) => (await (await get('/status.json')).json()).links;
    await until(async () => (await Promise.all(adapters.map(links))).flat().every(({ queued }) => queued === 0));
    await send({ body: 'last' });
    const index = (await until(() => device.payloads().indexOf('last') + 1)) - 1;
    await device.acknowledge(await device.command(index));
    return device.payloads().slice(0, index);
  }

  for (const way of WAYS) {
    const owner = fileScope();
    const shared = {};
    test.serial(`${way}: a late PUBACK or a response ends a command that was written once`, async (t) => {
      const { adapters, send } = Object.assign(shared, await startWay(owner, site, way, 2));
      const app = await site.tenant(t, { d: [], other: [] });
      const device = await manualDevice(t, adapters[0], app.id, 'd');
      await manualDevice(t, adapters[1], app.id, 'other');
      const reply_to = `command_response/${app.id}/app`;
      for (const fields of [
        { body: 'acked' },
        { body: 'acked', message_id: undefined },
        { body: 'answered', reply_to },
      ]) {
        await send(app, 'd', fields);
      }
      await until(() => attempts(adapters, app, 'd') >= 9);
      for (const command of await Promise.all([0, 1, 2].map((index) => device.command(index)))) {
        await (`${command.payload}` === 'acked' ? device.acknowledge(command) : device.respond(command));
      }
      const sent = await allSent(adapters, device, (fields) => send(app, 'd', fields));
      t.deepEqual(sent.sort(), ['acked', 'acked', 'answered']);
    });

    test.serial(`${way}: a device that slept gets its commands on waking, but for those that expired`, async (t) => {
      t.teardown(owner.close);
      const { adapters, send } = shared;
      const app = await site.tenant(t, { d: [] });
      const asleep = await manualDevice(t, adapters[0], app.id, 'd');
      await send(app, 'd', { body: 'kept', ttl: HOUR_MS, reply_to: `command_response/${app.id}/app` });
      await send(app, 'd', { body: 'brief', ttl: 2000 });
      await adapters[0].logged({ msg: 'command rejected', tenantId: app.id, reason: 'command-expired' });
      await adapters[0].logged({ msg: 'command waiting', tenantId: app.id, reason: 'command-ack-timeout' });

      // Nothing tells an instance that a Command Router has seen its device elsewhere.
      const awake = await manualDevice(t, adapters[way === 'Command Router' ? 0 : 1], app.id, 'd');
      const command = await awake.command();
      await awake.acknowledge(command);
      t.is(command.topic, (await asleep.command()).topic);
      t.deepEqual(await allSent(adapters, awake, (fields) => send(app, 'd', fields)), ['kept']);
      t.deepEqual(asleep.payloads(), ['kept', 'brief']);
    });
  }

  test.serial('instance entries: a command follows a device that has left its instance', async (t) => {
    const { adapters } = await startWay(t, site, 'instance entries', 2);
    const app = await site.tenant(t, { d: [], other: [] });
    const asleep = await manualDevice(t, adapters[0], app.id, 'd');
    await manualDevice(t, adapters[1], app.id, 'other');
    const bodies = ['a', 'b', 'c', 'd'];
    await app.commands('d', bodies);
    await asleep.command(3);
    asleep.socket.destroy();
    const awake = await app.subscriber(adapters[1], 'd');
    await until(() => awake.received.length === bodies.length);
    t.deepEqual(awake.received.map(({ payload }) => payload).sort(), bodies);
    t.true((await adapters[1].metric('mooring_commands_total', { outcome: 'forwarded' })) > 0);
  });

  test.serial('a command outlasts a registry outage and more attempts than a quorum queue allows', async (t) => {
    const registry = await startProxy(site.registryPort);
    t.teardown(registry.stop);
    const adapter = await site.adapter(registrySettings(registry.port, { REQUEST_TIMEOUT: 1000 }), t);
    const app = await site.tenant(t, { gw: [], edge: ['gw'] }, {}, 'outage');
    const gateway = await manualDevice(t, adapter, app.id, 'gw');
    const edge = await app.connect(adapter, 'edge');
    await app.command('late', { body: 'kept' });
    const resume = registry.stall();
    await app.command('later', { body: 'kept' });
    await until(() => attempts([adapter], app, 'later') >= 2);
    resume();
    // Each subscription has its device's commands tried again at once.
    await gateway.subscribe('c//+/q/+/other');
    await app.command('edge', { body: 'kept' });
    for (let round = 0; attempts([adapter], app, 'edge') <= DELIVERY_LIMIT + 5; round++) {
      await edge.subscribe(`c///q/+/name${round}`, 1);
    }
    await edge.subscribe('c///q/#', 1);
    t.like(await edge.next(), { payload: 'kept' });

    for (const deviceId of ['late', 'later']) await editDevice(site.store, app.id, deviceId, { via: ['gw'] });
    await gateway.subscribe('c//+/q/#');
    await gateway.command(1);
    t.deepEqual(gateway.payloads(), ['kept', 'kept']);
  });

  test.serial('more commands than an instance has room for hold up nobody, and none is lost', async (t) => {
    const { adapters } = await startWay(t, site, 'instance entries', 1, { HONO_MESSAGING_INITIAL_CREDITS: 10 });
    const app = await site.tenant(t, { away: [], d: [] }, {}, 'crowd');
    const device = await app.subscriber(adapters[0], 'd');
    const count = 90;
    for (let index = 0; index < count; index++)
      await app.command('away', { subject: `${index}`, body: 'x'.repeat(1e6) });
    await app.command('d');
    t.like(await device.next(), { payload: 'on' });
    await until(async () => (await total(adapters, {}, 'mooring_command_waits_total')) > count);

    const back = await app.subscriber(adapters[0], 'away');
    await until(() => back.received.length >= count, 60_000);
    t.is(new Set(back.received.map(({ topic }) => topic)).size, count);
  });

  test.serial('a command whose outcome the broker has missed is not written again', async (t) => {
    const proxy = await startProxy(broker.port);
    t.teardown(proxy.stop);
    const adapter = await site.adapter({ ...networkAt(proxy.port), HONO_MQTT_COMMAND_ACK_TIMEOUT: 60_000 }, t);
    const app = await site.tenant(t, { d: [] });
    const device = await manualDevice(t, adapter, app.id, 'd');
    await app.command('d', { body: 'before', message_id: undefined });
    await app.commands('d', ['during', 'after']);
    const [before, during, after] = await Promise.all([0, 1, 2].map((index) => device.command(index)));
    const resume = proxy.stall();
    await device.acknowledge(before);
    await until(() => total([adapter], { outcome: 'delivered' }));
    proxy.cut();
    await adapter.logged({ msg: 'peer lost', peer: 'command' });
    await device.acknowledge(during);
    resume();
    await until(async () => (await total([adapter], { outcome: 'duplicate' })) === 2);
    await device.acknowledge(after);
    // As from an instance that had no outcome for the copy that it passed on.
    const passOn = () => app.commandTo(`control/${app.id}/d`, 'd', { message_id: 'same', body: 'twice' });
    await passOn();
    await device.acknowledge(await device.command(3));
    await until(async () => (await total([adapter], { outcome: 'delivered' })) >= 4);
    await passOn();
    t.deepEqual(await allSent([adapter], device, (fields) => app.command('d', fields)), [
      'before',
      'during',
      'after',
      'twice',
    ]);
  });

  test.serial('a crash of the command actor has no command written again', async (t) => {
    const proxy = await startProxy(broker.port);
    t.teardown(proxy.stop);
    const node = [process.execPath, `--import=${import.meta.resolve('../chaos/actor-killer.ts')}`];
    const own = { ...networkAt(proxy.port), HONO_MQTT_COMMAND_ACK_TIMEOUT: 60_000, MOORING_SINGLE_THREAD: false };
    const adapter = await site.adapter(own, t, { node, ipc: true });
    const app = await site.tenant(t, { d: [] });
    const device = await manualDevice(t, adapter, app.id, 'd');
    await app.commands('d', ['before', 'after']);
    const [before, after] = await Promise.all([0, 1].map((index) => device.command(index)));
    const resume = proxy.stall();
    await device.acknowledge(before);
    adapter.child.send('command-0');
    await until(() => adapter.metric('mooring_actor_restarts_total'));
    await device.acknowledge(after);
    proxy.cut();
    resume();
    await until(async () => (await total([adapter], { outcome: 'duplicate' })) === 2);
    t.deepEqual(await allSent([adapter], device, (fields) => app.command('d', fields)), ['before', 'after']);
  });

  test.serial('a command that its device refuses is not offered again', async (t) => {
    const adapter = await site.adapter({}, t);
    const app = await site.tenant(t, { d: [] });
    const device = await manualDevice(t, adapter, app.id, 'd', { properties: {} });
    await app.command('d');
    await device.acknowledge(await device.command(), 0x80);
    t.deepEqual(await allSent([adapter], device, (fields) => app.command('d', fields)), ['on']);
  });

  test.serial('what mooring command sends, and what an instance passes on, outlives a restart', async (t) => {
    const adapter = await site.adapter({}, t);
    const [passing, idle] = [await site.tenant(t, { d: [], other: [] }), await site.tenant(t, { d: [] })];
    await passing.subscriber(adapter, 'other');
    await passing.command('d', { body: 'brief', durable: false, ttl: 1000 });
    await passing.command('d', { body: 'passed on', durable: false, ttl: HOUR_MS });
    await until(async () => (await total([adapter], { outcome: 'forwarded' })) === 2);
    const network = `amqp://${login.username}:${login.password}@127.0.0.1:${broker.port}`;
    const flags = ['--one-way', '--ttl', '3600', '--timeout', '60', '--tenant', idle.id, '--network', network];
    t.like(await runMooring(t, ['command', 'd', 'set', 'typed', ...flags]).ended, { code: 0 });
    await sleep(1000);

    await broker.kill('SIGTERM');
    await broker.start();
    await adapter.ready();
    t.like(await (await passing.subscriber(adapter, 'd')).next(), { payload: 'passed on' });
    t.like(await (await idle.subscriber(adapter, 'd')).next(), { payload: 'typed' });
  });
}
