// Commands of the HTTP API, with two registries that each have one adapter.
import test from 'ava';
import { peerSettings } from '../support/adapter.ts';
import { otherWriter } from '../support/bundled-registry.ts';
import { manualDevice } from '../support/command-ways.ts';
import { connectDevice } from '../support/device.ts';
import { editDevice } from '../support/edit-device.ts';
import { commandApi, startRouterSite } from '../support/router-site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

const ONE_WAY = { 'one-way': true };
const site = await startRouterSite();
const registries = await Promise.all([site.registry(), site.registry()]);
const [near, far] = await Promise.all([
  site.adapter(registries[0]),
  site.adapter(registries[1], { HONO_MQTT_COMMAND_ACK_TIMEOUT: 1000 }),
]);
test.after.always(() => site.close());

async function tenant(t, devices = { d: {} }, record = {}) {
  const app = await site.tenant(t, devices, record);
  const device = (adapter, id = 'd', options = {}) => manualDevice(t, adapter, app.id, id, options);
  return { ...commandApi(registries[0], app.id), id: app.id, app, device };
}

test("commands wait for the filters that topic rules grant, and a rule's response is the answer", async (t) => {
  const topics = [
    { command: 'node/{device}/{request}' },
    { command: 'behind/{device}/{command}' },
    { publish: 'reply/{request}', as: 'response' },
  ];
  const { id, send, reaches } = await tenant(t, { d: {}, child: { via: ['d'] } }, { ext: { topics } });
  const [own, behind] = [await send('d'), await send('child', ONE_WAY)];
  const node = await connectDevice(t, far.ports.mqtt, id, 'd');
  await node.subscribe('node/d/#', 0);
  await node.publish(`reply/${(await node.next()).topic.split('/')[2]}`, 'done');
  t.deepEqual((await reaches(own, { state: 'answered' })).response, { status: 200, payload: 'done' });
  await node.subscribe('behind/#', 0);
  t.like(await node.next(), { topic: 'behind/child/set', payload: 'on' });
  await reaches(behind, { state: 'delivered' });
});

for (const [where, adapter] of Object.entries({ 'this registry': near, 'another registry': far })) {
  test(`a device at ${where} gets a command at once, and its response is the answer`, async (t) => {
    const { post, device } = await tenant(t);
    const pump = await device(adapter);
    const answer = post('d', { name: 'open', payload: '{"minutes": 5.0}' }, '?wait=60');
    const command = await pump.command();
    t.regex(command.topic, /^c\/\/\/q\/[^/]+\/open$/);
    t.is(`${command.payload}`, '{"minutes": 5.0}');
    await pump.acknowledge(command);
    await pump.respond(command);
    const { status, body, headers } = await answer;
    t.is(status, 202);
    t.true(headers.location.endsWith(`/${body.id}`));
    t.deepEqual(body.counts, { answered: 1 });
    t.deepEqual(body.devices, [
      { 'device-id': 'd', state: 'answered', attempts: 1, response: { status: 200, payload: 'done' } },
    ]);
  });

  test(`commands wait for a device that subscribes at ${where}, and come in order after its SUBACK`, async (t) => {
    const { id, send, get } = await tenant(t, { d: {}, away: {} });
    const ids = [];
    for (let count = 0; count < 20; count++) ids.push(await send(['d', 'away'], { payload: `${count}`, ...ONE_WAY }));
    t.deepEqual((await get(ids[0])).counts, { queued: 2 });
    const pump = await connectDevice(t, adapter.ports.mqtt, id, 'd');
    const packets = [];
    pump.client.on('packetreceive', ({ cmd }) => packets.push(cmd));
    await pump.subscribe('command///req/#', 1);
    await until(async () => (await get(ids.at(-1))).counts.delivered === 1);
    t.deepEqual(
      pump.received.map(({ payload }) => Number(payload)),
      [...ids.keys()],
    );
    t.is(packets[0], 'suback');
    t.deepEqual((await get(ids[0])).counts, { queued: 1, delivered: 1 });
  });
}

test('a command in doubt comes again on the next connection with its request id, ten times at most', async (t) => {
  const { send, reaches, device } = await tenant(t);
  const [id, next] = [await send('d'), await send('d', { payload: 'next' })];
  const topics = new Set();
  for (let attempts = 1; attempts <= 10; attempts++) {
    const pump = await device(attempts % 2 ? near : far);
    topics.add((await pump.command()).topic);
    await reaches(id, { state: 'sent', attempts });
    t.deepEqual(pump.payloads(), ['on']);
    pump.socket.destroy();
  }
  t.is(topics.size, 1);
  await reaches(id, { state: 'unconfirmed', attempts: 10 });
  t.like(await (await device(near)).command(), { payload: Buffer.from('next') });
  await reaches(next, { state: 'sent' });
});

test('a command that a silent connection holds goes to the next one, on any instance', async (t) => {
  const { send, reaches, device } = await tenant(t);
  const silent = await device(near);
  const id = await send('d');
  const { topic } = await silent.command();
  const moved = await device(far);
  t.like(await moved.command(), { topic });
  await moved.respond({ topic });
  t.like(await reaches(id, { state: 'answered' }), { attempts: 2 });
});

test('an at-most-once command is not sent again, and a late response still counts', async (t) => {
  const { send, reaches, device } = await tenant(t);
  const id = await send('d', { 'at-most-once': true });
  const first = await device(near);
  const command = await first.command();
  first.socket.destroy();
  await reaches(id, { state: 'unconfirmed', attempts: 1 });
  const second = await device(far);
  await send('d', { payload: 'next' });
  t.like(await second.command(), { payload: Buffer.from('next') });
  await second.respond(command);
  await reaches(id, { state: 'answered', attempts: 1 });
});

test('a slow device gets a command once, and its PUBACK counts after the timeout', async (t) => {
  const { send, reaches, device } = await tenant(t);
  const pump = await device(far);
  const id = await send('d', { ...ONE_WAY, 'at-most-once': true });
  await send('d', { payload: 'next' });
  await reaches(id, { state: 'sent', reason: 'command-ack-timeout' });
  await pump.subscribe('c///q/+/set');
  t.deepEqual(pump.payloads(), ['on']);
  await pump.acknowledge(await pump.command());
  t.deepEqual(await reaches(id, { state: 'delivered' }), { 'device-id': 'd', state: 'delivered', attempts: 1 });
  await pump.command(1);
  t.deepEqual(pump.payloads(), ['on', 'next']);
});

test('what has expired or is cancelled is never written', async (t) => {
  const { post, send, cancel, reaches, device } = await tenant(t);
  const [brief, cancelled] = [await send('d', { ttl: 1 }), await send('d')];
  t.like((await post('d', { ttl: 0 })).body, { counts: { expired: 1 } });
  t.like(await cancel(cancelled), { status: 200, body: { counts: { cancelled: 1 } } });
  await reaches(brief, { state: 'expired', attempts: 0 });
  const pump = await device(far);
  await send('d', { ttl: 0, payload: 'now' });
  await pump.command();
  t.deepEqual(pump.payloads(), ['now']);
});

test('cancelling leaves a written command as sent, and it is not sent again', async (t) => {
  const { send, cancel, reaches, device } = await tenant(t);
  const pump = await device(near);
  const id = await send('d');
  await pump.command();
  t.deepEqual((await cancel(id)).body.counts, { sent: 1 });
  pump.socket.destroy();
  t.like(await reaches(id, { state: 'unconfirmed' }), { attempts: 1 });
});

for (const [kind, edge, gateway] of [
  ['via', { via: ['other', 'gw'] }, {}],
  ['a group', { viaGroups: ['hall'] }, { memberOf: ['hall'] }],
]) {
  test(`a gateway that has the device through ${kind} gets its commands when it subscribes`, async (t) => {
    const { send, device } = await tenant(t, { edge, gw: gateway, other: {} });
    await send('edge', ONE_WAY);
    const hub = await device(far, 'gw', { subscribes: false });
    await hub.subscribe('c//+/q/#');
    t.like(await hub.command(), { topic: 'c//edge/q//set' });
  });
}

test('permission is checked at delivery, and a change of the device lets its command through', async (t) => {
  const { id, send, reaches, device } = await tenant(t, { gw: {}, off: { via: ['gw'], enabled: false }, alone: {} });
  const hub = await device(near, 'gw', { subscribes: false });
  await hub.subscribe('c//+/q/#');
  const [disabled, unreachable] = [await send('off', ONE_WAY), await send('alone', ONE_WAY)];
  await reaches(disabled, { state: 'queued', attempts: 0, reason: 'device-unknown' });
  t.deepEqual(hub.payloads(), []);
  await editDevice(site.store, id, 'alone', { via: ['gw'] });
  t.like(await hub.command(0), { topic: 'c//alone/q//set' });
  await editDevice(site.store, id, 'off', { enabled: true });
  t.like(await hub.command(1), { topic: 'c//off/q//set' });
  await reaches(unreachable, { state: 'sent' });
});

test('a command beyond the data volume fails with its reason, and one that the device refuses is unconfirmed', async (t) => {
  const volume = {
    'max-bytes': 1000,
    'effective-since': '2020-01-01T00:00:00Z',
    period: { mode: 'days', 'no-of-days': 30 },
  };
  const { send, reaches, device } = await tenant(t, { d: {} }, { 'resource-limits': { 'data-volume': volume } });
  const pump = await device(near, 'd', { properties: {} });
  const [large, refused] = [await send('d', { payload: 'x'.repeat(5000) }), await send('d')];
  t.like(await reaches(large, { state: 'failed' }), { reason: 'data-volume-limit', attempts: 0 });
  await pump.acknowledge(await pump.command(), 0x83);
  t.like(await reaches(refused, { state: 'unconfirmed' }), { reason: 'command-refused' });
});

test('payloads and responses that are not text pass byte for byte, with their types', async (t) => {
  const { send, reaches, device } = await tenant(t);
  const pump = await device(far, 'd', { properties: {} });
  const bytes = Buffer.from(Array.from({ length: 1024 * 1024 }, (_, index) => index % 251));
  const id = await send('d', { payload: undefined, 'payload-base64': bytes.toBase64(), 'content-type': 'a/b' });
  const { payload, topic, properties } = await pump.command();
  t.true(payload.equals(bytes));
  t.is(properties.contentType, 'a/b');
  const response = { payload: Buffer.of(0xff, 0), properties: { contentType: 'c/d' } };
  pump.send({ cmd: 'publish', topic: `c///s/${topic.split('/')[4]}/418`, ...response });
  t.deepEqual((await reaches(id, { state: 'answered' })).response, {
    status: 418,
    'content-type': 'c/d',
    'payload-base64': '/wA=',
  });
});

test("a device cannot answer for another, or a command that it was never sent, or another tenant's", async (t) => {
  const [own, other] = [await tenant(t, { d: {}, queued: {}, stranger: {} }), await tenant(t)];
  const pump = await own.device(near);
  const id = await own.send(['d', 'queued']);
  const command = await pump.command();
  for (const [{ device }, deviceId] of [
    [own, 'queued'],
    [own, 'stranger'],
    [other, 'd'],
  ]) {
    await (await device(near, deviceId, { subscribes: false })).respond(command);
  }
  t.deepEqual((await own.get(id)).counts, { queued: 1, sent: 1 });
  t.like(await other.cancel(id), { status: 404 });
});

test.serial('while another process holds the database, a filter is granted, and its commands follow', async (t) => {
  const { id, app, send, device } = await tenant(t);
  await send('d');
  const commit = await otherWriter(site.store, undefined, { lock: `commands/${id}` });
  const pump = await device(near).finally(commit);
  t.like(pump.received[1], { cmd: 'suback', granted: [1] });
  await pump.command();
  t.deepEqual(await app.announced('d'), [-1]);
});

test.serial('a registry that is killed loses nothing, and no connection gets a command twice', async (t) => {
  const { id, send, reaches, device } = await tenant(t, { d: {}, waiting: {} });
  const doomed = await site.registry(t);
  const adapter = await site.adapter(doomed, {}, t);
  const [pump, waiting] = [await device(adapter), await device(adapter, 'waiting')];
  const held = await commandApi(doomed, id).send('d', ONE_WAY);
  await send('d', { payload: 'next' });
  const command = await pump.command();
  await doomed.stop('SIGKILL');
  await pump.acknowledge(command);
  await send('waiting');
  await site.registry(t, { like: doomed });
  await Promise.all([pump.command(1), waiting.command()]);
  await reaches(held, { state: 'delivered' });
  t.deepEqual(pump.payloads(), ['on', 'next']);
});

test.serial("a killed adapter's command goes to the instance where its device comes back", async (t) => {
  const { send, reaches, device } = await tenant(t);
  const doomed = await site.adapter(registries[1], {}, t);
  const pump = await device(doomed);
  const id = await send('d');
  const { topic } = await pump.command();
  await doomed.stop('SIGKILL');
  t.like(await (await device(near)).command(), { topic });
  await reaches(id, { attempts: 2 });
});

test.serial("an abandoned connection's slow SUBSCRIBE does not take the device from its new instance", async (t) => {
  const { send, device } = await tenant(t, { d: { via: ['gw'] }, gw: {} });
  const proxy = await startProxy(registries[0].ports.amqp);
  t.teardown(proxy.stop);
  const slow = await site.adapter(registries[0], peerSettings('REGISTRATION', proxy.port), t);
  const abandoned = await device(slow, 'gw', { subscribes: false });
  const resume = proxy.stall();
  const granted = abandoned.subscribe('c//d/q/#');
  // The PINGRESP overtakes the SUBACK, and so shows that the SUBSCRIBE has been read.
  abandoned.send({ cmd: 'pingreq' });
  await until(() => abandoned.received.some(({ cmd }) => cmd === 'pingresp'));
  const current = await device(far);
  resume();
  await granted;
  await send('d');
  await until(() => current.payloads().length + abandoned.payloads().length > 0);
  t.deepEqual([current.payloads(), abandoned.payloads()], [['on'], []]);
});
