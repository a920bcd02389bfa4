import { once } from 'node:events';
import test from 'ava';
import { generate } from 'mqtt-packet';
import { fileScope } from '../support/adapter.ts';
import { connectDevice } from '../support/device.ts';
import { sharedFakeSite, texts } from '../support/fake-site.ts';
import { allPorts } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { openSocket } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const scope = fileScope();
const site = sharedFakeSite(test, { ...allPorts(scope), MOORING_CONNECT_TIMEOUT: '3s' });
test.after.always(scope.close);
const WS = { scheme: 'ws' };

/** The start of a masked binary frame that announces so many bytes. */
function frameHeader(size) {
  const header = Buffer.from('82ff000000000000000000000000', 'hex');
  header.writeUInt32BE(size, 6);
  return header;
}

for (const protocol of ['ws', 'wss']) {
  for (const protocolVersion of [3, 4, 5]) {
    test(`MQTT.js logs in and publishes over ${protocol} at level ${protocolVersion}, on any path`, async (t) => {
      const { id, telemetry } = site.tenant();
      const protocolId = protocolVersion === 3 ? 'MQIsdp' : 'MQTT';
      const options = { protocol, protocolId, protocolVersion, path: '/any/path?x=1', rejectUnauthorized: false };
      const connect = (more) => connectDevice(t, site.adapter.ports[protocol], id, 'd', { ...options, ...more });
      await t.throwsAsync(connect({ password: 'wrong' }), { code: protocolVersion === 5 ? 0x86 : 4 });
      await (await connect()).publish('t', 'hello');
      t.deepEqual(texts(telemetry.messages), ['hello']);
    });
  }
}

test('a packet may come a byte at a time or in fragments, and a frame may hold a thousand', async (t) => {
  const { connect, telemetry } = site.tenant();
  const device = await connect(t, 'd', {}, WS);
  const { webSocket } = device.socket;
  for (const byte of generate(device.packet('t', 'bytes'))) webSocket.send(Buffer.of(byte));
  const whole = generate(device.packet('t', 'fragments'));
  for (const [at, byte] of whole.entries()) webSocket.send(Buffer.of(byte), { fin: at === whole.length - 1 });
  const packed = Array.from({ length: 1000 }, (_, index) => `${index}`.padEnd(500));
  device.send(...packed.map((payload) => device.packet('t', payload)));
  await until(() => device.received.length === 1003);
  t.deepEqual(texts(telemetry.messages), ['bytes', 'fragments', ...packed]);
});

test('a network without credit stops the socket from being read, and nothing is lost', async (t) => {
  const { connect, telemetry } = site.tenant();
  telemetry.credit = 0;
  const device = await connect(t, 'd', {}, WS);
  const [frames, perFrame] = [400, 30];
  for (let frame = 0; frame < frames; frame++) {
    device.socket.webSocket.send(
      Buffer.concat(Array.from({ length: perFrame }, () => generate(device.packet('t', Buffer.alloc(2000))))),
    );
  }
  // Other clients come and go, and the adapter has still not taken it all.
  for (let other = 0; other < 20; other++) await (await site.tenant().connect(t, 'd', {}, WS)).publish('t');
  t.true(device.socket.webSocket.bufferedAmount > 0);
  telemetry.grant(Number.POSITIVE_INFINITY);
  t.is((await telemetry.received(frames * perFrame)).length, frames * perFrame);
});

test('a ping is answered, and of many the last', async (t) => {
  const { webSocket } = (await site.tenant().connect(t, 'd', {}, WS)).socket;
  const pongs = [];
  webSocket.on('pong', (bytes) => pongs.push(bytes.toString()));
  for (let count = 1; count <= 1000; count++) webSocket.ping(`${count}`);
  await until(() => pongs.at(-1) === '1000');
  t.is(pongs[0], '1');
});

test('a plain HTTP request is told to upgrade', async (t) => {
  t.is((await fetch(`http://127.0.0.1:${site.adapter.ports.ws}/`)).status, 426);
});

const loggedIn = (t) => site.tenant().connect(t, 'd', {}, WS);
const faults = [
  ['a payload above the limit', 'packet-too-large', async (t) => (await loggedIn(t)).publish('t', Buffer.alloc(2049))],
  [
    'the header of a huge frame',
    'packet-too-large',
    async (t) => (await loggedIn(t)).socket.tcp.write(frameHeader(2 ** 21)),
  ],
  [
    'a large frame before the login',
    'packet-too-large',
    async (t) =>
      (await site.open(t, WS)).socket.tcp.write(Buffer.concat([frameHeader(2 ** 20), Buffer.alloc(100_000)])),
  ],
  [
    'a frame that is never finished',
    'packet-timeout',
    async (t) => (await loggedIn(t)).socket.tcp.write(frameHeader(70_000)),
  ],
  [
    'a frame without a mask',
    'websocket-failed',
    async (t) => (await loggedIn(t)).socket.tcp.write(Buffer.from('8202c000', 'hex')),
  ],
  [
    'a handshake that is never finished',
    'connect-timeout',
    async (t) => (await openSocket(t, site.adapter.ports.ws)).write('GET / HT'),
  ],
  [
    'MQTT without WebSocket',
    'websocket-failed',
    async (t) => (await openSocket(t, site.adapter.ports.ws)).write(generate({ cmd: 'connect', clientId: 'c' })),
  ],
  [
    'a close without DISCONNECT',
    'connection-lost',
    async (t) => {
      const { webSocket } = (await loggedIn(t)).socket;
      webSocket.close();
      await once(webSocket, 'close');
    },
  ],
];

for (const [title, reason, act] of faults) {
  test.serial(`${title} ends the connection: ${reason}`, (t) => site.endsWith(t, reason, () => act(t)));
}

test("another site's page cannot log in with the browser's certificate", async (t) => {
  const ca = issue('browsers', { ca: true });
  const trusted = { 'subject-dn': 'CN=browsers', 'public-key': ca.publicKey, algorithm: 'EC' };
  Object.assign(site.tenant({ 'trusted-ca': [trusted] }, { 'CN=d': {} }), { issuer: 'CN=browsers' });
  const { key, cert } = issue('d', { issuer: ca });
  for (const [origin, returnCode] of [
    [undefined, 0],
    ['https://127.0.0.1', 0],
    ['https://other.example', 4],
    ['null', 4],
  ]) {
    const device = await site.open(t, { scheme: 'wss', tls: { key, cert }, ws: { origin } });
    device.send({ cmd: 'connect', clientId: 'c' });
    t.like(await device.next(), { returnCode }, origin ?? 'no origin');
  }
});
