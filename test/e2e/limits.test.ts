import { join } from 'node:path';
import test from 'ava';
import { connectRaw } from '../support/device.ts';
import { connackOf, quota } from '../support/logins.ts';
import { scratchDirectory } from '../support/scratch-directory.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const adapter = await site.adapter({ MOORING_SHARDS: 3 });
test.after.always(() => site.close());

const limited = (t, limits, more) => site.tenant(t, { d: [] }, { 'resource-limits': limits, ...more });
const withVolume = (t, bytes, more) => limited(t, { 'data-volume': quota({ 'max-bytes': bytes }) }, more);
const connack = (t, app, { ports } = adapter) => connackOf(t, ports.mqtt, app.id, 'd');

/** Sends the CONNECTs of `count` sockets at once. Resolves to the sockets by their return codes. */
async function rush(t, { ports }, app, count) {
  const sockets = await Promise.all(Array.from({ length: count }, () => connectRaw(t, ports.mqtt)));
  await Promise.all(sockets.map((socket) => socket.logIn(app.id, 'd')));
  return Object.groupBy(sockets, ({ received }) => received[0].returnCode);
}

test("a tenant's connection limit is exact across shards, and a freed place is used again", async (t) => {
  const app = await limited(t, { 'max-connections': 25 });
  const first = await rush(t, adapter, app, 100);
  t.deepEqual([first[0].length, first[5].length], [25, 75]);
  for (const { socket } of first[0].slice(0, 10)) socket.destroy();
  await until(async () => (await adapter.metric('hono_connections_authenticated', { tenant: app.id })) === 15);
  t.is((await rush(t, adapter, app, 40))[0].length, 10);
});

test('used-up minutes refuse new connections and leave the open ones', async (t) => {
  const app = await limited(t, { 'connection-duration': quota({ 'max-minutes': 1 }) });
  const device = await app.connect(adapter, 'd');
  await rush(t, adapter, app, 60);
  const seconds = () => adapter.metric('hono_connections_authenticated_duration_seconds_sum', { tenant: app.id });
  await until(async () => (await seconds()) > 60);
  t.is(await connack(t, app), 5);
  await adapter.logged({ reason: 'connection-duration-limit', tenantId: app.id });
  await device.publish('t');
  t.is(app.telemetry().length, 1);
});

for (const [topic, received] of [
  ['t', (app) => app.telemetry()],
  ['e', (app) => app.events()],
]) {
  test(`a publish to ${topic} beyond the volume closes the connection, and the last byte refuses CONNECT`, async (t) => {
    const app = await withVolume(t, 100);
    const device = await app.connect(adapter, 'd');
    await device.publish(topic, 'x'.repeat(60));
    await device.publish(topic, 'x'.repeat(41));
    await device.closed;
    await adapter.logged({ reason: 'data-volume-limit', tenantId: app.id });
    await (await app.connect(adapter, 'd')).publish(topic, 'x'.repeat(40));
    t.is(await connack(t, app), 5);
    await until(() => received(app).length >= 2);
    t.deepEqual(
      received(app).map(({ body }) => body.content.length),
      [60, 40],
    );
  });
}

test('the volume is exact across shards, in multiples of the minimum message size', async (t) => {
  const app = await withVolume(t, 50 * 64, { 'minimum-message-size': 64 });
  const devices = await Promise.all(Array.from({ length: 6 }, () => app.connect(adapter, 'd')));
  await Promise.all(
    devices.map(async (device) => {
      for (let count = 0; count < 60 && device.client.connected; count++) await device.publish('t', 'x');
    }),
  );
  t.is(app.telemetry().length, 50);
});

test('commands and responses use the volume too', async (t) => {
  const app = await withVolume(t, 3);
  const device = await app.subscriber(adapter, 'd');
  t.like(await app.request('d', 'r1'), { kind: 'accepted' });
  t.like(await app.command('d'), { kind: 'rejected' });
  const response = `c///s/${(await device.next()).topic.split('/')[4]}/200`;
  await device.publish(response, 'x');
  await app.response('r1');
  await device.publish(response, 'x');
  await device.closed;
  await adapter.logged({ reason: 'data-volume-limit', tenantId: app.id, msg: 'connection closed' });
});

test('counts pass to a process that overlaps, and survive a restart', async (t) => {
  const app = await withVolume(t, 100);
  const settings = { MOORING_DATA_DIR: scratchDirectory(t), MOORING_SINGLE_THREAD: true };
  const both = await Promise.all([site.adapter(settings, t), site.adapter(settings, t)]);
  for (const one of both) await (await app.connect(one, 'd')).publish('t', 'x'.repeat(50));
  await both[0].stop();
  await until(async () => (await connack(t, app, both[1])) === 5);
  await both[1].stop();
  t.is(await connack(t, app, await site.adapter(settings, t)), 5);
});

test('without a data directory or a Prometheus that answers, limits hold and the log says so', async (t) => {
  const app = await withVolume(t, 1);
  const settings = {
    MOORING_DATA_DIR: join(import.meta.filename, 'below-a-file'),
    HONO_RESOURCELIMITS_PROMETHEUSBASED_HOST: '127.0.0.1',
    // An HTTP server of ours that has no query API.
    HONO_RESOURCELIMITS_PROMETHEUSBASED_PORT: adapter.ports.health,
  };
  const lonely = await site.adapter(settings, t);
  await (await app.connect(lonely, 'd')).publish('t', 'x');
  t.is(await connack(t, app, lonely), 5);
  await until(() => [/cannot be saved/, /Prometheus/].every((text) => lonely.log.some(({ msg }) => text.test(msg))));
});
