import { randomBytes } from 'node:crypto';
import { connect } from 'node:tls';
import test from 'ava';
import { generate } from 'mqtt-packet';
import { hex, sharedFakeSite } from '../support/fake-site.ts';
import { seededRandom } from '../support/random.ts';
import { until } from '../support/until.ts';

const site = sharedFakeSite(test);
const impatient = sharedFakeSite(test, { MOORING_CONNECT_TIMEOUT: '3s' });
const [MALFORMED, VIOLATION, TOO_LARGE] = ['malformed-packet', 'protocol-violation', 'packet-too-large'];

const beforeConnect = [
  ['a PUBLISH', '30 04 0001 74 78', VIOLATION],
  ['a PINGREQ', 'c0 00', VIOLATION],
  ['an HTTP request', Buffer.from('GET / HTTP/1.1\r\n\r\n').toString('hex'), VIOLATION],
  ['a CONNECT with header flags', '11 0d 0004 4d515454 04 02 0000 0001 61', MALFORMED],
  ['a CONNECT with the reserved flag', '10 0d 0004 4d515454 04 03 0000 0001 61', MALFORMED],
  ['another protocol name', '10 0d 0004 4d515458 04 02 0000 0001 61', MALFORMED],
  ['a Will QoS without a Will', '10 0d 0004 4d515454 04 0a 0000 0001 61', MALFORMED],
  ['Will Retain without a Will', '10 0d 0004 4d515454 04 22 0000 0001 61', MALFORMED],
  ['a Will at QoS 3', '10 12 0004 4d515454 04 1e 0000 0001 61 0001 61 0000', MALFORMED],
  ['a Will flag without a Will', '10 0d 0004 4d515454 04 06 0000 0001 61', MALFORMED],
  ['a username flag without a username', '10 0d 0004 4d515454 04 82 0000 0001 61', MALFORMED],
  ['a username without its flag', '10 10 0004 4d515454 04 02 0000 0001 61 0001 61', MALFORMED],
  ['a password without a username', '10 10 0004 4d515454 04 42 0000 0001 61 0001 61', MALFORMED],
  ['a client id that is not UTF-8', '10 0d 0004 4d515454 04 02 0000 0001 ff', MALFORMED],
  ['a username with NUL', '10 10 0004 4d515454 04 82 0000 0001 61 0001 00', MALFORMED],
  ['an empty CONNECT', '10 00', MALFORMED],
  ['the header of a huge CONNECT', '10 ff ff ff 7f', TOO_LARGE],
];

for (const [title, bytes, reason] of beforeConnect) {
  test.serial(`${title} as the first packet is closed without a CONNACK: ${reason}`, async (t) => {
    const device = await site.open(t);
    await site.endsWith(t, reason, async () => t.is(await device.ask(hex(bytes)), 'closed'));
  });
}

const afterConnect = [
  ['a second CONNECT', '10 0d 0004 4d515454 04 02 0000 0001 61', VIOLATION],
  ['packet type 0', '00 00', MALFORMED],
  ['packet type 15', 'f0 00', MALFORMED],
  ['a CONNACK', '20 02 0000', VIOLATION],
  ['a SUBACK', '90 03 0001 00', VIOLATION],
  ['an UNSUBACK', 'b0 02 0001', VIOLATION],
  ['a PINGRESP', 'd0 00', VIOLATION],
  ['a PUBREC', '50 02 0001', VIOLATION],
  ['a PUBREL', '62 02 0001', VIOLATION],
  ['a PUBCOMP', '70 02 0001', VIOLATION],
  ['a length of five bytes', '30 80 80 80 80 01', MALFORMED],
  ['a PUBLISH at QoS 3', '36 06 0001 74 0001 78', MALFORMED],
  ['DUP at QoS 0', '38 04 0001 74 78', MALFORMED],
  ['a PUBLISH with packet id 0', '32 06 0001 74 0000 78', VIOLATION],
  ['a topic longer than its packet', '30 04 0009 74 78', MALFORMED],
  ['a PUBLISH without its packet id', '32 03 0001 74', MALFORMED],
  ['a topic with +', '30 07 0004 742f2f2b 78', VIOLATION],
  ['a topic with #', '30 07 0004 742f2f23 78', VIOLATION],
  ['a topic with NUL', '30 07 0004 742f2f00 78', MALFORMED],
  ['a topic with overlong UTF-8', '30 08 0005 742f2fc080 78', MALFORMED],
  ['a topic with a surrogate', '30 09 0006 742f2feda080 78', MALFORMED],
  ['a PUBACK with flags', '42 02 0001', MALFORMED],
  ['a PUBACK of three bytes', '40 03 0001 00', MALFORMED],
  ['a SUBSCRIBE with wrong flags', '80 06 0001 0001 61 00', MALFORMED],
  ['a SUBSCRIBE without a filter', '82 02 0001', VIOLATION],
  ['a SUBSCRIBE with packet id 0', '82 06 0000 0001 61 00', VIOLATION],
  ['a SUBSCRIBE at QoS 3', '82 06 0001 0001 61 03', MALFORMED],
  ['a SUBSCRIBE with reserved bits', '82 06 0001 0001 61 04', MALFORMED],
  ['a filter that is not UTF-8', '82 06 0001 0001 ff 00', MALFORMED],
  ['an UNSUBSCRIBE with wrong flags', 'a0 05 0001 0001 61', MALFORMED],
  ['an UNSUBSCRIBE without a filter', 'a2 02 0001', VIOLATION],
  ['a PINGREQ with flags', 'c1 00', MALFORMED],
  ['a PINGREQ with a body', 'c0 01 00', MALFORMED],
  ['a DISCONNECT with flags', 'e1 00', MALFORMED],
  ['a DISCONNECT with a body', 'e0 01 00', MALFORMED],
  ['the header of a huge PUBLISH', '30 ff ff ff 7f', TOO_LARGE],
  ['the header of a huge SUBSCRIBE', '82 ff ff ff 7f', TOO_LARGE],
];

for (const [title, bytes, reason] of afterConnect) {
  test.serial(`${title} ends that connection alone, and what follows it: ${reason}`, async (t) => {
    const { connect, telemetry } = site.tenant();
    const [device, bystander] = [await connect(t), await connect(t)];
    await site.endsWith(t, reason, async () => t.is(await device.ask(hex(bytes), device.packet('t')), 'closed'));
    t.is(await bystander.publish('t'), 'puback');
    t.is(telemetry.messages.length, 1);
  });
}

test.serial('each string of a 64 KB SUBSCRIBE is judged by its own bytes', async (t) => {
  const device = await site.tenant().connect(t);
  const topics = ['\uFFFD'.repeat(10_900), ...Array(3600).fill('\uFFFD\uFFFD'), '\uFFFD'];
  const bytes = generate({ cmd: 'subscribe', messageId: 1, subscriptions: topics.map((topic) => ({ topic, qos: 0 })) });
  device.send(bytes);
  t.is((await device.next()).granted.length, topics.length);
  // The last filter now decodes to three U+FFFD, which the first one really has.
  bytes.fill(0xff, bytes.length - 4, bytes.length - 1);
  await site.endsWith(t, MALFORMED, async () => t.is(await device.ask(bytes), 'closed'));
});

test.serial('the size limit counts the payload alone', async (t) => {
  const device = await site.tenant().connect(t);
  t.is(await device.publish(`t/?note=${'n'.repeat(1000)}`, randomBytes(2048)), 'puback');
  await site.endsWith(t, TOO_LARGE, async () => t.is(await device.publish('t', randomBytes(2049)), 'closed'));
});

test.serial('a TLS hello on the plain port is named', async (t) => {
  await site.endsWith(t, 'tls-on-plain-port', async () => {
    await new Promise((resolve) => connect({ host: '127.0.0.1', port: site.adapter.ports.mqtt }).on('error', resolve));
  });
});

test.serial('noise from a hundred clients crashes nothing', async (t) => {
  const random = seededRandom(7);
  const { connect } = site.tenant();
  const bystander = await connect(t);
  const noisy = await Promise.all(Array.from({ length: 100 }, () => connect(t)));
  for (const { socket } of noisy) {
    const body = Array.from({ length: random.below(12) }, () => random.pick([0, 1, 2, 0x74, random.below(256)]));
    socket.end(Buffer.from([random.pick([0x30, 0x32, 0x40, 0x82, 0xa2, random.below(256)]), body.length, ...body]));
  }
  await Promise.all(noisy.map(({ closed }) => closed));
  t.is(await bystander.publish('t'), 'puback');
  t.is(await site.closes('internal-error'), 0);
  t.is(await site.adapter.metric('mooring_actor_restarts_total'), 0);
});

function trickle(t, { socket }, bytes) {
  let at = 0;
  const timer = setInterval(() => socket.write(bytes.subarray(at, ++at)), 50);
  t.teardown(() => clearInterval(timer));
}

test('a client that is silent, or trickles its CONNECT, meets the deadline', async (t) => {
  const [silent, slow] = [await impatient.open(t), await impatient.open(t)];
  trickle(t, slow, generate({ cmd: 'connect', clientId: 'c'.repeat(5000) }));
  await Promise.all([silent.closed, slow.closed]);
  t.truthy(await until(async () => (await impatient.closes('connect-timeout')) === 2));
});

test('a client that trickles a PUBLISH meets the deadline', async (t) => {
  const device = await impatient.tenant().connect(t);
  trickle(t, device, generate(device.packet('t', randomBytes(2000))));
  await impatient.endsWith(t, 'packet-timeout', () => device.closed);
});

test('a client that never reads is closed', async (t) => {
  const device = await impatient.tenant().connect(t);
  device.send({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'e///#', qos: 0 }] });
  await device.next();
  device.socket.pause();
  // Each gets an error report that repeats its long correlation id.
  const bad = generate(device.packet(`nowhere/?correlation-id=${'c'.repeat(3000)}`, 'x', { qos: 0 }));
  device.socket.write(Buffer.concat(Array(10_000).fill(bad)));
  t.truthy(await impatient.adapter.logged({ reason: 'client-not-reading' }));
});
