import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { sharedFakeSite, startFakeSite } from '../support/fake-site.ts';
import { allPorts, serverKey } from '../support/logins.ts';
import { openSocket } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const shared = sharedFakeSite(test, allPorts(scope));
test.after.always(scope.close);

const HELLO = await new Promise((write) => connectTls({ socket: new Duplex({ read() {}, write }) }));
const TLS = { scheme: 'mqtts' };

for (const [scheme, layer, bytes, what] of [
  ['mqtts', 'mqtt', HELLO, 'its ClientHello'],
  ['mqtts', 'mqtt', HELLO.subarray(0, 50), 'a part of its ClientHello'],
  ['wss', 'mqtt', HELLO, 'its ClientHello'],
  ['wss', 'mqtt', HELLO.subarray(0, 50), 'a part of its ClientHello'],
  ['wss', 'mqtts', 'GET / HTTP/1.1\r\n', 'a part of its request'],
  ['ws', 'mqtt', 'GET / HTTP/1.1\r\n', 'a part of its request'],
]) {
  test(`a client of ${scheme} that closes after ${what} is closed at once`, async (t) => {
    const socket = await openSocket(t, shared.adapter.ports[scheme], { scheme: layer });
    socket.resume().end(bytes);
    t.true(await until(() => socket.closed));
  });
}

test('a TLS client that has closed its own side still gets its answers', async (t) => {
  const device = await shared.tenant().connect(t, 'd', {}, TLS);
  device.socket.allowHalfOpen = true;
  device.send(device.packet('t'));
  device.socket.end();
  t.like(await device.next(), { cmd: 'puback' });
});

/** Connects the devices, so many at a time, and gives those that got in. */
async function join200AtATime(t, tenant, ids) {
  const devices = [];
  for (let at = 0; at < ids.length; at += 200) {
    const joining = ids.slice(at, at + 200).map((id) => tenant.connect(t, id, {}, TLS).catch(() => undefined));
    devices.push(...(await Promise.all(joining)).filter(Boolean));
  }
  return devices;
}

test.serial(
  'clients that only send a ClientHello stay within the memory limit, and cost no device its place',
  async (t) => {
    const limit = 320;
    const site = await startFakeSite(t, {
      ...serverKey(t, 'HONO_MQTT').settings,
      MOORING_MEMORY_LIMIT: limit,
      MOORING_SHARDS: 1,
    });
    const ids = Array.from({ length: 600 }, (_, index) => `d${index}`);
    const tenant = site.tenant({}, Object.fromEntries(['d', ...ids].map((id) => [id, {}])));
    const resident = await tenant.connect(t, 'd', {}, TLS);
    const crowd = [];
    let peak = 0;
    while (crowd.length < 4600) {
      const opening = Array.from({ length: 200 }, () => openSocket(t, site.adapter.ports.mqtts, { header: HELLO }));
      for (const socket of await Promise.all(opening)) crowd.push(socket.resume());
      t.is(await resident.ping(), 'pingresp');
      peak = Math.max(peak, await site.adapter.metric('process_resident_memory_bytes'));
    }
    t.is(await (await tenant.connect(t, 'd', {}, TLS)).publish('t'), 'puback');
    peak = Math.max(peak, await site.adapter.metric('process_resident_memory_bytes')) / 2 ** 20;
    t.log(`at most ${Math.round(peak)} MB`);
    t.true(peak < limit);
    t.is(await resident.publish('t'), 'puback');

    for (const socket of crowd) socket.destroy();
    t.is((await join200AtATime(t, tenant, ids)).length, ids.length);
    t.is(await site.adapter.metric('mooring_actor_restarts_total'), 0);
  },
);

test.serial('memory that the process has freed but kept does not count against newcomers', async (t) => {
  // Memory outside the heaps, which stands for what malloc keeps.
  const swell =
    'data:text/javascript,const { rss } = process.memoryUsage; process.on("message", () => { process.memoryUsage.rss = () => rss() + 400e6; process.send("swollen") })';
  const options = { node: [process.execPath, `--import=${swell}`], ipc: true };
  const site = await startFakeSite(t, { ...serverKey(t, 'HONO_MQTT').settings, MOORING_MEMORY_LIMIT: 400 }, options);
  const ids = Array.from({ length: 300 }, (_, index) => `d${index}`);
  const tenant = site.tenant({}, Object.fromEntries(ids.map((id) => [id, {}])));
  site.adapter.child.send('swell');
  await once(site.adapter.child, 'message');
  t.is((await join200AtATime(t, tenant, ids)).length, ids.length);
});
