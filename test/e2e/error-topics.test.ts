import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { connectByPackets, GATEWAY, publish, SENSOR, startEmbedded } from '../support/embedded.ts';
import { until } from '../support/until.ts';

const sandbox = await startEmbedded();
test.after.always(() => sandbox.stop());

async function listening(t, login, filter) {
  const device = await connectByPackets(t, sandbox.ports.mqtt, login);
  t.deepEqual((await device.subscribe(filter)).granted, [0]);
  return device;
}

async function consumer(t, options) {
  return (await connectBare(t, sandbox.ports.amqp)).receiver('telemetry/DEFAULT_TENANT', options);
}

test.serial('an unknown device is reported to its gateway, whose other devices go on, in order', async (t) => {
  const { received } = await consumer(t);
  const gateway = await listening(t, GATEWAY, 'error//+/#');
  gateway.send(publish('t//4712', 1), publish('telemetry//ghost', 2), publish('t//4711', 3));
  t.like(await gateway.next(), { cmd: 'puback', messageId: 1 });
  const { topic, payload } = await gateway.next();
  t.is(topic, 'error//ghost/telemetry/2/404');
  t.like(JSON.parse(payload), { code: 404, 'correlation-id': '2' });
  t.regex(JSON.parse(payload).timestamp, /^\d{4}-.*Z$/);
  t.like(await gateway.next(), { cmd: 'puback', messageId: 2 });
  t.like(await gateway.next(), { cmd: 'puback', messageId: 3 });
  t.deepEqual(
    received.map(({ message }) => message.application_properties.device_id),
    ['4712', '4711'],
  );
});

const topics = [
  [SENSOR, 'e///#', publish('e'), 'e///e/-1/400'],
  [
    SENSOR,
    'error/DEFAULT_TENANT//#',
    publish('nowhere/?correlation-id=a%2Fb', 7),
    'error/DEFAULT_TENANT//unknown/a%2Fb/404',
  ],
  [SENSOR, 'e//4711/#', publish('t/OTHER/4711', 7), 'e//4711/t/7/403'],
  [SENSOR, 'e///#', publish('c///s/zz/200', 7), 'e///c-s/7/400'],
  [SENSOR, 'e///#', publish('command///res/003abcr/302', 7), 'e///command-response/7/400'],
  [SENSOR, 'e///#', publish('t', 7, { payload: '' }), 'e///t/7/400'],
  [SENSOR, 'e///#', publish('t/?content-type=application%2Fvnd.eclipse-hono-empty-notification', 7), 'e///t/7/400'],
  [GATEWAY, 'e//4712/#', publish('e//4712'), 'e//4712/e/-1/400'],
];

for (const [login, filter, packet, expected] of topics) {
  test.serial(`${packet.topic} with the filter ${filter} is reported on ${expected}`, async (t) => {
    const device = await listening(t, login, filter);
    device.send(packet);
    t.like(await device.next(), { topic: expected, qos: 0 });
  });
}

const reactions = [
  ['ignore', false, ['puback', 'pingresp']],
  ['skip-ack', false, ['pingresp']],
  ['default', false, ['closed']],
  ['skip-ack', true, ['publish', 'pingresp']],
  ['disconnect', true, ['publish', 'closed']],
  ['nonsense', true, ['publish', 'puback', 'pingresp']],
];

for (const [onError, listens, expected] of reactions) {
  test.serial(`on-error=${onError} ${listens ? 'with' : 'without'} an error subscription`, async (t) => {
    const device = await (listens ? listening(t, SENSOR, 'e///#') : connectByPackets(t, sandbox.ports.mqtt, SENSOR));
    device.send(publish(`t/?on-error=${onError}`, 1, { payload: '' }), { cmd: 'pingreq' });
    for (const kind of expected) t.like(await device.next(), { cmd: kind });
  });
}

test.serial('a message that the application rejects or releases is reported', async (t) => {
  const { received } = await consumer(t, { autoaccept: false });
  const device = await listening(t, SENSOR, 'e///#');
  for (const [settle, status] of [
    ['reject', 400],
    ['release', 503],
  ]) {
    device.send(publish('t/?on-error=skip-ack', 9));
    (await until(() => received.shift())).delivery[settle]();
    t.like(await device.next(), { topic: `e///t/9/${status}` });
  }
  t.like(await device.ping(), { cmd: 'pingresp' });
});

test.serial('a client that acts for a device which does not allow it is closed, whatever it asked for', async (t) => {
  const device = await listening(t, SENSOR, 'e//+/#');
  device.send(publish('t//4712/?on-error=ignore', 1));
  t.like(await device.next(), { topic: 'e//4712/t/1/403' });
  t.like(await device.next(), { cmd: 'closed' });
});

test.serial("a subscription for one device does not cover another's errors, and ends with UNSUBSCRIBE", async (t) => {
  const specific = await listening(t, GATEWAY, 'e//4712/#');
  specific.send(publish('e//4711'));
  t.like(await specific.next(), { cmd: 'closed' });
  const former = await listening(t, SENSOR, 'e///#');
  former.send({ cmd: 'unsubscribe', messageId: 2, unsubscriptions: ['e///#'] }, publish('e'));
  t.like(await former.next(), { cmd: 'unsuback' });
  t.like(await former.next(), { cmd: 'closed' });
});

test.serial('error filters at QoS 1, for a foreign tenant or for a foreign device are refused', async (t) => {
  const device = await connectByPackets(t, sandbox.ports.mqtt, SENSOR);
  for (const [filter, qos] of [
    ['e///#', 1],
    ['e/OTHER//#', 0],
    ['e//4712/#', 0],
  ]) {
    t.deepEqual((await device.subscribe(filter, qos)).granted, [0x80]);
  }
});

test.serial('a content type from the property bag is forwarded, and allows an empty payload', async (t) => {
  const { received } = await consumer(t);
  const device = await connectByPackets(t, sandbox.ports.mqtt, SENSOR);
  device.send(publish('t/?Content-Type=text%2Fplain', 1, { payload: '' }));
  t.like(await device.next(), { cmd: 'puback' });
  t.like(received[0].message, { content_type: 'text/plain', application_properties: { qos: 1 } });
  t.is(received[0].message.body.content.length, 0);
});
