// The registry as a Command Router, for applications on the network and for Hono's adapters.
import test from 'ava';
import rhea from 'rhea';
import { peerSettings, registrySettings } from '../support/adapter.ts';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { manualDevice } from '../support/command-ways.ts';
import { connectDevice } from '../support/device.ts';
import { commandApi, startRouterSite } from '../support/router-site.ts';
import { runMooring } from '../support/run-mooring.ts';
import { until } from '../support/until.ts';

const BAD_REQUEST = { kind: 'rejected', condition: 'hono:bad-request' };
const STORED = { application_properties: { 'mooring-store': true } };
const site = await startRouterSite();
// Only the first reads from the network, so a command for the second one's adapter passes through the database.
const NO_NETWORK = Object.fromEntries(Object.keys(peerSettings('MESSAGING', 0)).map((name) => [name, undefined]));
const registries = await Promise.all([site.registry(), site.registry(site, { env: NO_NETWORK })]);
const [near, far] = await Promise.all([
  site.adapter(registries[0]),
  site.adapter(registries[1], peerSettings('COMMANDROUTER', registries[1].ports.amqp)),
]);
test.after.always(() => site.close());

for (const [where, adapter] of Object.entries({ 'this registry': near, 'another registry': far })) {
  test(`an application gets the outcomes, responses and ttd events of a device at ${where}`, async (t) => {
    const app = await site.tenant(t, { d: {} });
    const device = await manualDevice(t, adapter, app.id, 'd', { properties: {} });
    t.deepEqual(await app.announced('d'), [-1]);
    const outcomes = [app.request('d', 'one'), app.command('d'), app.command('d')];
    await device.respond(await device.command(0));
    await device.acknowledge(await device.command(1), 0x83);
    await device.command(2);
    device.socket.destroy();
    t.deepEqual(await Promise.all(outcomes), [ACCEPTED, BAD_REQUEST, RELEASED]);
    t.like(await app.response('one'), { application_properties: { status: 200, device_id: 'd' } });
    t.deepEqual(await app.announced('d', 2), [-1, 0]);
    t.deepEqual(await app.command('d'), RELEASED);
  });

  test(`a burst reaches a device at ${where} in order`, async (t) => {
    const app = await site.tenant(t, { d: {} });
    const device = await connectDevice(t, adapter.ports.mqtt, app.id, 'd');
    await device.subscribe('c///q/#', 1);
    await app.announced('d');
    const bodies = Array.from({ length: 500 }, (_, index) => `${index}`);
    t.deepEqual(await app.commands('d', bodies), Array(500).fill(ACCEPTED));
    t.deepEqual(
      device.received.map(({ payload }) => payload),
      bodies,
    );
  });
}

test("invalid commands are rejected, and none reaches another tenant or a gateway of the sender's choice", async (t) => {
  const [app, other] = [await site.tenant(t, { d: {}, gw: {} }), await site.tenant(t, { d: {} })];
  const [gateway, stranger] = [await manualDevice(t, near, app.id, 'gw'), await manualDevice(t, near, other.id, 'd')];
  await gateway.subscribe('c//+/q/#');
  for (const more of [{}, STORED]) {
    for (const fault of [
      { to: `command/${other.id}/d` },
      { to: undefined },
      { subject: 'a#' },
      { reply_to: 'elsewhere' },
    ]) {
      t.deepEqual(await app.command('d', { ...fault, ...more }), BAD_REQUEST, JSON.stringify(fault));
    }
    const expired = { absolute_expiry_time: new Date(1), ...more };
    t.deepEqual(await app.command('d', expired), { kind: 'rejected', condition: 'amqp:precondition-failed' });
  }
  t.deepEqual(await app.command('d', { application_properties: { via: 'gw' } }), RELEASED);
  t.deepEqual([gateway.payloads(), stranger.payloads()], [[], []]);
  await near.logged({ msg: 'command released', reason: 'not-subscribed', tenantId: app.id, deviceId: 'd' });
});

test('with mooring-store a command waits for its device, and the response comes over the network', async (t) => {
  const app = await site.tenant(t, { d: {} });
  t.deepEqual(await app.request('d', 'kept', STORED), ACCEPTED);
  t.deepEqual(await app.command('unknown', STORED), { kind: 'rejected', condition: 'amqp:not-found' });
  const api = commandApi(registries[1], app.id);
  const [{ id, counts }] = (await api.list('?device=d')).body.result;
  t.deepEqual(counts, { queued: 1 });
  const device = await manualDevice(t, far, app.id, 'd');
  await device.respond(await device.command());
  t.like(await app.response('kept'), { application_properties: { status: 200 } });
  await api.reaches(id, { state: 'delivered' });
});

test('the last word on a device that moves is -1, and its last gateway gets its commands', async (t) => {
  const app = await site.tenant(t, { d: {}, edge: { via: ['gw1', 'gw2'] }, gw1: {}, gw2: {} });
  const older = await manualDevice(t, near, app.id, 'd');
  const newer = await manualDevice(t, far, app.id, 'd');
  older.socket.destroy();
  const gateways = [await manualDevice(t, near, app.id, 'gw1'), await manualDevice(t, far, app.id, 'gw2')];
  for (const gateway of gateways) await gateway.subscribe('c//+/q/#');
  gateways[1].send({ cmd: 'publish', topic: 't//edge', payload: 'x' });
  await until(async () => (await site.store.lastGateways.of(app.id, ['edge'])).has('edge'));
  const outcomes = [app.command('d'), app.command('edge')];
  await newer.acknowledge(await newer.command());
  await gateways[1].acknowledge(await gateways[1].command());
  t.deepEqual(await Promise.all(outcomes), [ACCEPTED, ACCEPTED]);
  t.deepEqual(await app.announced('d', 2), [-1, -1]);
});

test("it has Hono's API, and sends the ttd events that an adapter asks for", async (t) => {
  const app = await site.tenant(t, { gw1: {}, gw2: {}, edge: { via: ['gw1', 'gw2'] } });
  const hono = await connectBare(t, registries[0].ports.amqp);
  const [call, { received }] = [await hono.api(`cmd_router/${app.id}`), await hono.receiver('command_internal/hono-1')];
  const consumer = (device_id, adapter_instance_id = 'hono-1') => ({
    device_id,
    adapter_instance_id,
    send_event: true,
  });
  for (const id of ['gw1', 'gw2']) {
    t.like(await call('register-command-consumer', { ...consumer(id), lifespan: rhea.types.wrap_int(-1) }), {
      status: 204,
    });
  }
  t.like(await call('set-last-known-gw', {}, { edge: 'gw2' }), { status: 204 });
  t.deepEqual(await app.command('edge'), ACCEPTED);
  t.like(await call('set-last-known-gw', { device_id: 'edge', gateway_id: 'gw1' }), { status: 204 });
  t.deepEqual(await app.command('edge'), ACCEPTED);
  t.deepEqual(
    received.map(({ message }) => message.application_properties),
    [{ via: 'gw2' }, { via: 'gw1' }],
  );

  t.like(await call('enable-command-routing', {}, [app.id]), { status: 204 });
  t.like(await call('register-command-consumer', { device_id: 'gw1' }), { status: 400 });
  t.like(await call('unregister-command-consumer', consumer('gw1', 'hono-2')), { status: 412 });
  t.like(await call('unregister-command-consumer', consumer('gw1')), { status: 204 });
  t.deepEqual(await app.announced('gw1', 2), [-1, 0]);
});

test('check attaches no link for commands, and warns of a registry that has no network', async (t) => {
  const check = async ({ ports }) => {
    const env = { ...peerSettings('MESSAGING', site.network.port), ...registrySettings(ports.amqp) };
    return JSON.parse(
      (await runMooring(t, ['check', '--json'], { ...env, HONO_MQTT_INSECURE_PORT: 1883 }).ended).stdout,
    );
  };
  const [whole, cutOff] = await Promise.all(registries.map(check));
  const endpoints = whole.peers.flatMap(({ links = [] }) => links.map(({ address }) => address.split('/')[0]));
  t.deepEqual(endpoints, ['telemetry', 'event', 'command_response']);
  t.deepEqual(
    [whole, cutOff].map(({ warnings }) => warnings.some((text) => text.includes('has no network'))),
    [false, true],
  );
});

test.serial('a running adapter follows its registry when commands are switched on and off', async (t) => {
  const own = await startRouterSite();
  t.teardown(own.close);
  const app = await own.tenant(t, { d: {} });
  const plain = await own.registry(t, { commands: false });
  t.regex((await commandApi(plain, app.id).post('d')).body.error, /--commands/);
  const adapter = await own.adapter(plain, peerSettings('DEVICECONNECTION', plain.ports.amqp), t);
  const device = await connectDevice(t, adapter.ports.mqtt, app.id, 'd');
  await device.subscribe('c///q/#', 1);
  t.deepEqual(await app.command('d'), ACCEPTED);

  await plain.stop();
  const routing = await own.registry(t, { like: plain });
  await adapter.logged({ msg: 'the registry routes the commands' });
  t.like((await commandApi(routing, app.id).post('d', { 'one-way': true }, '?wait=30')).body, {
    counts: { delivered: 1 },
  });
  t.deepEqual(await app.command('d'), ACCEPTED);

  t.like(await routing.stop(), { code: 0, stderr: '' });
  await own.registry(t, { like: plain, commands: false });
  await adapter.logged({ msg: 'the registry no longer routes the commands' });
  t.deepEqual(await app.command('d'), ACCEPTED);
  t.deepEqual([device.received.length, app.ttds('d')], [4, [-1]]);
  await adapter.ready();
});

test('news of a subscription that a registry stores late does not undo a later subscription', async (t) => {
  const app = await site.tenant(t, { d: {} });
  const call = await (await connectBare(t, registries[0].ports.amqp)).api(`cmd_router/${app.id}`);
  const tell = (instance, change, since, ageMs) =>
    call('change-subscriptions', {}, { instance, changes: [{ deviceId: 'd', change, since, ageMs }] });
  const holder = async () => (await site.store.instanceEntries.of(app.id, ['d'])).get('d')?.instance;
  const [now, HOUR] = [Date.now(), 3_600_000];
  await tell('new', 'set', now, 0);
  for (const [instance, change] of [
    ['old', 'set'],
    ['old', 'remove'],
    ['new', 'remove'],
  ]) {
    t.like(await tell(instance, change, now - HOUR, HOUR), { status: 200 });
    t.is(await holder(), 'new');
  }
  // What is fresh counts, whatever the adapters' clocks say.
  for (const [instance, since] of [
    ['behind', now - HOUR],
    ['ahead', now + HOUR],
    ['right', now],
  ]) {
    await tell(instance, 'set', since, 0);
    t.is(await holder(), instance);
  }
});
