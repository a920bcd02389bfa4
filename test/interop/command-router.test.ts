// Commands over AMQP through Hono's own Command Router. kafka.test.ts has those over Kafka.
import test from 'ava';
import { ACCEPTED, RELEASED } from '../support/application.ts';
import { checkCommandSpans } from '../support/command-spans.ts';
import { until } from '../support/until.ts';
import { startRoutedSite } from './routed-site.ts';

const DEVICES = { d: [], gw: [], gw2: [], edge: ['gw'], roamer: ['gw', 'gw2'] };
const site = await startRoutedSite();
const { router, settings, requestsOf } = site;
const [first, second] = await Promise.all([site.adapter(settings), site.adapter(settings)]);
test.after.always(() => site.close());

test('a subscription is registered, gets commands, and is unregistered; only the router announces it', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const device = await app.subscriber(first, 'd');
  const { properties } = await until(() => requestsOf(app, 'register-command-consumer')[0]);
  t.like(properties, { device_id: 'd', lifespan: -1, send_event: true });
  t.regex(properties.adapter_instance_id, /^[\w.-]+$/);

  t.deepEqual(await app.request('d', 'abc'), ACCEPTED);
  t.like(await device.next(), { topic: 'command///req/003abcapp/set' });
  await device.publish('command///res/003abcapp/200');
  t.like(await app.response('abc'), { application_properties: { status: 200 } });
  t.deepEqual(await app.command('d', { subject: '#' }), { kind: 'rejected', condition: 'hono:bad-request' });

  await device.vanish();
  t.deepEqual(await app.announced('d', 2), [-1, 0]);
  t.true(app.events().every((event) => event.application_properties.orig_adapter === properties.adapter_instance_id));
});

test('the router learns the last gateway of a device that has several, and its choice is followed', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const gateways = {
    gw: await app.subscriber(first, 'gw', 'c//+/q/#'),
    gw2: await app.subscriber(second, 'gw2', 'c//+/q/#'),
  };
  await gateways.gw.publish('t//edge');
  for (const id of ['gw2', 'gw']) {
    await gateways[id].publish('t//roamer');
    await until(() => requestsOf(app, 'set-last-known-gw').at(-1)?.body.roamer === id);
    t.deepEqual(await app.command('roamer'), ACCEPTED);
    t.like(gateways[id].received, [{ topic: 'c//roamer/q//set' }]);
  }
  t.false(requestsOf(app, 'set-last-known-gw').some(({ body }) => 'edge' in body));
});

test('a command that is routed to the wrong client is released', async (t) => {
  const app = await site.tenant(t, { ...DEVICES, gw: ['gw2'] });
  const stranger = await app.subscriber(first, 'd', 'c//+/q/#');
  const actingForGateway = await app.subscriber(first, 'gw2', 'c//gw/q/#');
  const address = `command_internal/${await until(() => router.instanceOf(app.id, 'd'))}`;
  for (const via of ['d', 'gw', 'nobody']) {
    t.deepEqual(await app.commandTo(address, 'roamer', { application_properties: { via } }), RELEASED);
  }
  t.deepEqual(await app.commandTo(address, 'gw'), ACCEPTED);
  t.deepEqual([stranger.received.length, actingForGateway.received.length], [0, 1]);
});

test('the end of a replaced subscription unregisters nothing, on this instance or from another', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const connections = [];
  for (const adapter of [first, second, second]) connections.push(await app.subscriber(adapter, 'd'));
  await Promise.all([connections[0].vanish(), connections[1].vanish()]);
  await until(async () => (await second.metric('hono_connections_authenticated', { tenant: app.id })) === 1);
  await until(() => requestsOf(app, 'unregister-command-consumer').length > 0);
  t.deepEqual(await app.command('d'), ACCEPTED);
  t.deepEqual(
    requestsOf(app, 'unregister-command-consumer').map(({ status }) => status),
    [412],
  );
  t.deepEqual(await app.announced('d', 3), [-1, -1, -1]);
});

test.serial(
  'a refused registration refuses the filter, and a failed unregistration is repeated but announced once',
  async (t) => {
    const app = await site.tenant(t, DEVICES);
    const device = await app.connect(first, 'd');
    const statuses = () => requestsOf(app, 'unregister-command-consumer').map(({ status }) => status);
    t.teardown(() => router.failCache(false));
    await router.failCache(true);
    t.is(await device.subscribe('c///q/#', 1), 0x80);
    await until(() => statuses().length > 1);
    await router.failCache(false);
    t.is(await device.subscribe('command///req/#', 1), 1);
    await router.failCache(true);
    const before = statuses().length;
    await device.vanish();
    await until(() => statuses().length > before + 1);
    await router.failCache(false);
    await until(() => statuses().at(-1) === 204);
    t.deepEqual(await app.announced('d', 2), [-1, 0]);
  },
);

test('after a reconnect the router is told which tenants have subscribers, and no id is taken back', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const left = await site.adapterBehindProxy(t);
  await app.subscriber(left, 'd');
  const moved = await app.subscriber(second, 'd');
  await left.marked();
  left.proxy.cut();
  t.like(await until(() => requestsOf(app, 'enable-command-routing')[0]), { body: [app.id], status: 204 });
  await until(() => left.looks().length > 1);
  t.deepEqual(await app.command('d'), ACCEPTED);
  t.is(moved.received.length, 1);
  t.is(requestsOf(app, 'register-command-consumer').length, 2);
});

test.serial("one tenant's unacknowledged commands do not hold up another's on the link that they share", async (t) => {
  const [slow, other] = [await site.tenant(t, DEVICES), await site.tenant(t, DEVICES)];
  const silent = await slow.subscriber(second, 'd', 'command///req/#', { silent: true });
  await other.subscriber(second, 'd');
  let settled = 0;
  // The router releases what exceeds its credit, and the network gives it 256.
  for (let count = 0; count < 250; count++) void slow.command('d').then(() => settled++);
  await until(() => silent.received.length > 0);
  t.deepEqual(await other.command('d'), ACCEPTED);
  t.is(settled, 0);
  await silent.vanish();
  await until(() => settled === 250);
});

test.serial('a stop leaves the devices registered and announces nothing, unlike their own leaving', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const stopping = await site.adapter(settings, t);
  await app.subscriber(stopping, 'd');
  await (await app.subscriber(stopping, 'gw')).vanish();
  await app.announced('gw', 2);
  t.is(await stopping.stop(), 0);
  await until(() => requestsOf(app, 'unregister-command-consumer').length > 0);
  t.like(requestsOf(app, 'unregister-command-consumer'), { length: 1, 0: { properties: { device_id: 'gw' } } });
  await (await app.subscriber(first, 'd')).subscribe('c///q/#', 1);
  t.deepEqual(await app.announced('d', 3), [-1, -1, -1]);
});

test('for a router of Hono 1.5 the adapter sends the ttd, also at a stop, and only requests of that time', async (t) => {
  const app = await site.tenant(t, DEVICES);
  const [left, adapter] = await Promise.all(
    [0, 1].map(() => site.adapterBehindProxy(t, { MOORING_COMMAND_ROUTER_VERSION: '1.5' })),
  );
  await app.subscriber(left, 'd');
  await app.subscriber(adapter, 'd');
  await left.stop();
  t.like(await until(() => requestsOf(app, 'unregister-command-consumer')[0]), { status: 412 });

  await app.subscriber(adapter, 'gw', 'c//+/q/#');
  const gateway = await app.subscriber(adapter, 'gw2', 'c//+/q/#');
  adapter.proxy.cut();
  await until(() => adapter.log.filter(({ msg, peer }) => msg === 'peer connected' && peer === 'command router')[1]);
  await gateway.publish('t//roamer');
  await until(() => requestsOf(app, 'set-last-known-gw').length > 0);
  t.deepEqual(await app.command('roamer'), ACCEPTED);
  t.is(gateway.received.length, 1);

  await adapter.stop();
  t.deepEqual(await app.announced('d', 3), [-1, -1, 0]);
  const isNewer = ({ tenantId, body, properties }) => tenantId === app.id && (body !== null || properties.send_event);
  t.deepEqual(router.requests().filter(isNewer), []);
});

test('subscriptions, commands and responses have their spans', (t) =>
  checkCommandSpans(t, site, {
    settings,
    annotationsOf: (app) => requestsOf(app, 'register-command-consumer')[0]?.annotations,
    lastSpan: 'unregister command consumer',
  }));
