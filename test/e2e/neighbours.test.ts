// One client's trouble stays its own. What is a matter of time or memory is in the chaos run.
import test from 'ava';
import { isServed, startChangingSite } from '../support/changing-site.ts';
import { connectDevice } from '../support/device.ts';
import { SENSOR, startEmbedded } from '../support/embedded.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { connackOf, serverKey } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { until } from '../support/until.ts';

const MAX_REQUEST = 2048;

/** Closes a link, as a real peer does, for a request that is too large. Returns the addresses of those closed. */
function enforceSize(registry) {
  const closed = [];
  registry.container.prependListener('message', ({ receiver, message }) => {
    if (
      (message.body?.content?.length ?? 0) + JSON.stringify(message.application_properties ?? '').length <=
      MAX_REQUEST
    )
      return;
    closed.push(receiver.address);
    message.reply_to = 'nowhere';
    receiver.close({ condition: 'amqp:link:message-size-exceeded' });
  });
  return closed;
}

for (const announced of [true, false]) {
  test.serial(`requests above ${announced ? 'an announced' : 'a silent'} size limit fail alone`, async (t) => {
    const server = serverKey(t, 'HONO_MQTT');
    const options = announced ? { receiver_options: { max_message_size: MAX_REQUEST } } : {};
    const site = await startChangingSite(t, server.settings, { registry: { options } });
    const closed = enforceSize(site.registry);
    const { mqtt, mqtts } = site.adapter.ports;
    const tenant = await site.tenant(t, undefined, { cacheControl: 'no-cache' });
    const gateway = await tenant.connect();
    const tls = { protocol: 'mqtts', ca: server.ca, checkServerIdentity: () => undefined };
    const { key, cert } = issue('x'.repeat(3000));
    const oversized = {
      credentials: async () => (await connackOf(t, mqtt, tenant.id, 'd', { clientId: 'x'.repeat(3000) })) === 0,
      tenant: async () => (await connackOf(t, mqtts, undefined, undefined, { ...tls, key, cert })) === 0,
      registration: () => isServed(gateway, `t//${'x'.repeat(3000)}`),
    };
    for (const [slowApi, misbehave] of Object.entries(oversized).reverse()) {
      // A neighbour's request is on the same link at that moment.
      const [before, held] = [tenant.requests(slowApi), Promise.withResolvers()];
      tenant.intercept = ({ api }) => (api === slowApi ? held.promise : undefined);
      const neighbour = connackOf(t, mqtt, tenant.id, 'd');
      await until(() => tenant.requests(slowApi) > before);
      tenant.intercept = () => undefined;
      t.false(await misbehave(), slowApi);
      held.resolve();
      t.is(await neighbour, 0, slowApi);
    }
    t.is(closed.length, announced ? 0 : 3);
  });
}

test.serial("a client id that outgrows the bundled registry's limit as JSON is refused by name", async (t) => {
  const sandbox = await startEmbedded();
  t.teardown(() => sandbox.stop());
  const connack = (clientId) => connackOf(t, sandbox.ports.mqtt, undefined, undefined, { ...SENSOR, clientId });
  t.deepEqual(await Promise.all([connack('\u0001'.repeat(12_000)), connack('a'), connack('b')]), [5, 0, 0]);
  const metrics = await (await fetch(`http://127.0.0.1:${sandbox.ports.health}/metrics`)).text();
  t.regex(metrics, /reason="lookup-too-large".* 1\n/);
});

test.serial('deeply nested defaults are refused by their depth, and take no connection', async (t) => {
  const site = await startChangingSite(t);
  const tenant = await site.tenant(t, { d: {}, deep: {} }, { record: { 'resource-limits': { 'max-connections': 2 } } });
  const body = Buffer.from(`{"device-id":"deep","defaults":${'{"a":'.repeat(20_000)}1${'}'.repeat(20_000)}}`);
  tenant.intercept = ({ properties }) => (properties.device_id === 'deep' ? { status: 200, body } : undefined);
  const connack = (deviceId) => connackOf(t, site.adapter.ports.mqtt, tenant.id, deviceId);
  for (let attempt = 0; attempt < 3; attempt++) t.is(await connack('deep'), 5);
  t.deepEqual([await connack('d'), await connack('d')], [0, 0]);
  t.regex((await site.adapter.logged({ reason: 'registry-error' })).detail, /more than 32 levels/);
});

test.serial("one tenant's responses without credit leave links for another's", async (t) => {
  const site = await startFakeSite(t);
  const [flooding, other] = [site.tenant(), site.tenant()];
  const response = (replyId) => `c///s/001x${replyId}/200/?on-error=ignore`;
  for (let connection = 0; connection < 5; connection++) {
    const device = await flooding.connect(t);
    const replyIds = Array.from({ length: 900 }, (_, index) => `r${connection}-${index}`);
    for (const id of replyIds) site.network.at(`command_response/${flooding.id}/${id}`).credit = 0;
    device.send(...replyIds.map((id) => device.packet(response(id))));
  }
  await until(() => site.adapter.metric('mooring_refused_requests_total', { reason: 'link-refused' }));
  t.is(await (await other.connect(t)).publish('c///s/001xapp/200'), 'puback');
  // The flood's links are all still waiting.
  t.is(await site.adapter.metric('hono_amqp_nocredit_total'), 0);
});

test.serial("a tenant whose lookups hang holds up no other tenant's login", async (t) => {
  const site = await startFakeSite(t);
  const [hanging, other] = [site.tenant(), site.tenant()];
  const gateways = await Promise.all(Array.from({ length: 12 }, () => hanging.connect(t)));
  hanging.intercept = () => new Promise(() => {});
  for (const [at, gateway] of gateways.entries()) {
    gateway.send(...Array.from({ length: 64 }, (_, index) => gateway.packet(`t//${at}-${index}`)));
  }
  await until(() => hanging.requests('registration').length > 64);
  t.is(await (await other.connect(t)).publish('t'), 'puback');
  t.true(gateways.every(({ socket }) => !socket.closed));
});

test.serial("one tenant's subscriptions stop at its share of memory, and are given back", async (t) => {
  const site = await startChangingSite(t, { MOORING_MEMORY_LIMIT: 200 });
  const devices = Object.fromEntries(Array.from({ length: 12 }, (_, index) => [`d${index}`, {}]));
  const [greedy, other] = [await site.tenant(t, devices), await site.tenant(t, devices)];
  const ids = Object.keys(devices);
  async function granted(tenant, count) {
    const device = await tenant.connect(ids.pop());
    let filters = 0;
    while (filters < count && (await device.subscribe(`c///q/+/${filters}${'x'.repeat(60_000)}`, 0)) === 0) filters++;
    return { device, filters };
  }
  const connections = [];
  do connections.push(await granted(greedy, 60));
  while (connections.at(-1).filters === 60 && connections.length < 10);
  t.true(connections.at(-1).filters < 60);
  t.is((await granted(other, 10)).filters, 10);
  await Promise.all(connections.map(({ device }) => device.vanish()));
  await until(async () => (await site.adapter.metric('hono_connections_authenticated', { tenant: greedy.id })) === 0);
  t.is((await granted(greedy, 60)).filters, 60);
});

test.serial(
  'near its memory limit the adapter keeps its devices, and takes a new one only for one that left',
  async (t) => {
    // PM2 passes its limit on in this variable. The empty process is above it.
    const site = await startChangingSite(t, { max_memory_restart: 50e6, HONO_MQTT_MAX_CONNECTIONS: 1000 });
    const ids = Array.from({ length: 100 }, (_, index) => `d${index}`);
    const tenant = await site.tenant(t, Object.fromEntries(['d', ...ids].map((id) => [id, {}])));
    const devices = await Promise.all(ids.map((id) => connectDevice(t, site.adapter.ports.mqtt, tenant.id, id)));
    const connack = () => connackOf(t, site.adapter.ports.mqtt, tenant.id, 'd');
    t.is(await connack(), 3);
    await site.adapter.logged({ reason: 'memory-limit' });
    t.true(await isServed(devices[0]));
    await devices[1].vanish();
    await until(async () => (await connack()) === 0);
  },
);
