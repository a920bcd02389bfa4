// A registry with `--commands` on a real broker. The first test switches a running site over, and the others use it.
import { MAX_BYTES } from '../../src/bundled/registry/commands/submit.ts';
import { digestPassword } from '../../src/bundled/registry/passwords.ts';
import { connectApplication } from './application.ts';
import { connectBare } from './bare-amqp.ts';
import { connectDevice, PASSWORD } from './device.ts';
import { editDevice } from './edit-device.ts';
import { startRouterSite } from './router-site.ts';
import { runMooring } from './run-mooring.ts';
import { startProxy } from './tcp-proxy.ts';
import { until } from './until.ts';

const FLEET = 500;
const CREDIT = 30;
const numbered = (count) => Array.from({ length: count }, (_, number) => `${number}`);
const payloadsOf = ({ received }) => received.map(({ payload }) => payload);

export function routerScenarios(test, broker, network) {
  const { port, login, addressOf = (address) => address } = network;
  const url = `amqp://${login.username}:${login.password}@127.0.0.1:${port}`;
  const password = digestPassword(PASSWORD, 'sha-256');
  let [site, proxy, registry, adapter] = [];
  test.after.always(async () => {
    await site?.close();
    proxy?.stop();
  });

  async function startRegistry(commands = true) {
    const env = { HONO_MESSAGING_PORT: proxy.port, HONO_MESSAGING_INITIAL_CREDITS: CREDIT };
    registry = await site.registry(site, { commands, like: registry, env });
  }

  const logged = (text) => until(() => registry.output.stdout.split('\n').find((line) => line.includes(text)));
  const ledgerOf = ({ id }) =>
    site.store.db.selectFrom('command_ledgers').selectAll().where('tenant', '=', id).executeTakeFirst();

  async function tenant(t, id, devices = ['d']) {
    await site.store.write(async () => {
      await site.store.tenants.put(id, {});
      for (const device of devices) await editDevice(site.store, id, device, { password });
    });
    return application(t, id);
  }

  async function application(t, id) {
    const app = await connectApplication(t, network, id);
    return {
      ...app,
      id,
      send: (bodies) => Promise.all(bodies.map((body) => app.command('d', { body, durable: true }))),
      async subscriber(deviceId = 'd') {
        const device = await connectDevice(t, adapter.ports.mqtt, id, deviceId);
        t.is(await device.subscribe('c///q/#', 1), 1);
        return device;
      },
    };
  }

  /** All that the device has got before a command that is sent now. */
  async function allOf(app, device) {
    await app.send(['last']);
    await until(() => payloadsOf(device).includes('last'), 90_000);
    return payloadsOf(device).slice(0, -1);
  }

  test.serial('router: a running site is switched over, and its waiting commands are moved', async (t) => {
    site = await startRouterSite(network);
    proxy = await startProxy(broker.tlsPort);
    await startRegistry(false);
    adapter = await site.adapter(registry);
    const app = await tenant(t, 'switched', ['d', 'café', 'stays', 'never']);
    const stays = await app.subscriber('stays');
    const soon = Date.now() + 500;
    await app.command('d', { body: 'expired', absolute_expiry_time: new Date(soon) });
    const expiresAt = Date.now() + 600_000;
    await app.command('café', { body: 'odd', absolute_expiry_time: new Date(expiresAt) });
    await app.commands('d', numbered(210));
    await app.commandTo('command_internal/crashed', 'stays', { body: 'stranded' });
    await app.commandTo('control/switched/stays2', 'd', { to: 'command/other/d' });
    const counted = (outcome) => adapter.metric('mooring_commands_total', { outcome });
    await until(async () => (await counted('forwarded')) + (await counted('rejected')) === 212 && Date.now() > soon);

    await registry.stop();
    await startRegistry();
    await adapter.logged({ msg: 'the registry routes the commands' });
    const links = async () => (await (await adapter.get('/status.json')).json()).links;
    await until(async () => !(await links()).some(({ address }) => /^(control|command)\//.test(address)));
    const list = (await broker.queueList(t)).split(/[\s,]/).filter((name) => /switched|crashed/.test(name));
    const move = runMooring(t, ['commands', 'move', '-', '--json', '--network', url]);
    move.child.stdin.end(list.join('\r\n'));
    const { code, stdout, stderr } = await move.ended;
    t.deepEqual([code, stderr], [0, '']);
    t.like(JSON.parse(stdout), { queues: 5, moved: 212, invalid: 1 });

    t.like(await stays.next(), { payload: 'stranded' });
    t.deepEqual(await allOf(app, await app.subscriber()), numbered(210));
    const waiting = site.store.db.selectFrom('commands').select('expires_at').where('ended_at', '=', 0);
    const [{ expires_at }] = await waiting.orderBy('expires_at').execute();
    t.true(expires_at <= expiresAt && expires_at > expiresAt - 10_000);
    t.like(await (await app.subscriber('café')).next(), { payload: 'odd' });
  });

  test.serial('router: a command waits for its ttl, and the response and ttd events come back', async (t) => {
    const app = await tenant(t, 'routed');
    await app.request('d', 'abc', { body: 'kept', ttl: 600_000 });
    await until(() => ledgerOf(app));
    await app.command('d', { body: 'brief', ttl: 2000 });
    await until(async () => (await ledgerOf(app)).expired === 1);
    const device = await app.subscriber();
    const { topic, payload } = await device.next();
    t.is(payload, 'kept');
    await device.publish(`c///s/${topic.split('/')[4]}/200`, 'done');
    t.like(await app.response('abc'), { application_properties: { status: 200, device_id: 'd' } });
    await device.vanish();
    t.deepEqual(await app.announced('d', 2), [-1, 0]);
  });

  test.serial('router: order holds while a tenant is full, and a message that is sent twice runs twice', async (t) => {
    const app = await tenant(t, 'full');
    await app.send(['first']);
    await until(() => ledgerOf(app));
    const addBytes = (bytes) =>
      site.store.write(() =>
        site.store.db
          .updateTable('command_ledgers')
          .set((is) => ({ bytes: is('bytes', '+', bytes) }))
          .where('tenant', '=', app.id)
          .execute(),
      );
    const large = 'x'.repeat(4000);
    await addBytes(MAX_BYTES - large.length);
    await Promise.all([large, 'small', 'small'].map((body) => app.command('d', { body, message_id: '1' })));
    await logged('has reached its limit');
    t.like(await ledgerOf(app), { queued: 1 });
    await addBytes(large.length - MAX_BYTES);
    t.deepEqual(await allOf(app, await app.subscriber()), ['first', large, 'small', 'small']);
  });

  test.serial(`router: ${FLEET} devices that wake together run their command once, and get no queue`, async (t) => {
    const ids = numbered(FLEET);
    // RabbitMQ refuses this one's queue.
    await site.store.tenants.put('forbidden', {});
    const before = await broker.queueList(t);
    const app = await tenant(t, 'fleet', ids);
    for (let at = 0; at < FLEET; at += 50)
      await Promise.all(ids.slice(at, at + 50).map((id) => app.command(id, { body: id })));
    const devices = await Promise.all(ids.map((id) => app.subscriber(id)));
    await until(async () => (await ledgerOf(app))?.delivered === FLEET);
    t.deepEqual(
      devices.map(payloadsOf),
      ids.map((id) => [id]),
    );
    if (broker.control) t.regex(await logged('cannot be read'), /access to queue 'command\/forbidden'/);

    const check = ['check', '--tenant', app.id, '--network', url];
    const checked = await runMooring(t, [...check, '--registry', `amqp://127.0.0.1:${registry.ports.amqp}`]).ended;
    t.is(checked.code, 0, checked.stderr);
    t.regex(checked.stdout, /commands +routed by the registry.*through command_response\/fleet\/mooring-check +ok/s);
    t.notRegex(checked.stdout, /Warnings/);
    const old = (list) => list.match(/(control|command_internal)\/[^\s",]+/g);
    t.deepEqual([...new Set(old(await broker.queueList(t))).difference(new Set(old(before)))], []);
  });

  test.serial('router: a registry whose database does not answer leaves the commands to others', async (t) => {
    const app = await tenant(t, 'stalled');
    const device = await app.subscriber();
    await app.send(['before']);
    await until(async () => (await ledgerOf(app))?.delivered === 1);
    await site.store.write(async () => {
      await app.send(numbered(5));
      await logged('commands are left in the broker');
      await app.send(['meanwhile']);
      const { receiver, connection } = await connectBare(t, port, login);
      const { received } = await receiver(addressOf(`command/${app.id}`), { autoaccept: false });
      await until(() => received.length === 6);
      connection.close();
      await new Promise((resolve) => connection.once('connection_close', resolve));
    });
    await until(() => device.received.length >= 7);
    t.deepEqual((await allOf(app, device)).sort(), [...numbered(5), 'before', 'meanwhile']);
  });

  const faults = {
    async registry() {
      await registry.stop('SIGKILL');
      await startRegistry();
    },
    async broker() {
      await broker.kill();
      await broker.start();
    },
  };
  for (const [victim, fail] of Object.entries(faults)) {
    test.serial(`router: the ${victim} is killed before outcomes arrive, and each command runs once`, async (t) => {
      // An older one, since RabbitMQ 3 may lose a queue that it has only just made.
      const app = await application(t, victim === 'broker' ? 'stalled' : 'routed');
      const device = await app.subscriber();
      await app.send(['before']);
      await device.next();
      proxy.mute();
      const bodies = numbered(2 * CREDIT);
      await app.send(bodies);
      await until(() => device.received.length > 10);
      await fail();
      t.deepEqual(await allOf(await application(t, app.id), device), ['before', ...bodies]);
    });
  }
}
