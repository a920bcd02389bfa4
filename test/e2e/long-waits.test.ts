import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { sharedFakeSite, texts } from '../support/fake-site.ts';
import { startSite } from '../support/site.ts';
import { until } from '../support/until.ts';

const PATIENT = { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 60_000, HONO_MQTT_MAX_PAYLOAD_SIZE: 1_000_000 };
const site = sharedFakeSite(test, PATIENT);
const PINGREQ = { cmd: 'pingreq' };
const numbers = (count) => Array.from({ length: count }, (_, index) => `${index}`);
const count = ({ received }, kind) => received.filter(({ cmd }) => cmd === kind).length;

/** Each makes the next PUBLISH on `t//child` wait, and gives the way to end that and the messages sent so far. */
const WAITS = {
  'its 1,024 unanswered messages': async (_t, { telemetry }, device) => {
    device.send(...numbers(1024).map((text) => device.packet('t', text)));
    return [() => telemetry.grant(2000), 1024];
  },
  'a full window': async (t, { telemetry, connect }) => {
    const other = await connect(t);
    other.send(...numbers(9).map(() => other.packet('t', Buffer.alloc(1_000_000))));
    await other.ping();
    return [() => telemetry.grant(2000), 9];
  },
  'a lookup': async (_t, tenant) => {
    const { promise, resolve } = Promise.withResolvers();
    tenant.telemetry.grant(2000);
    tenant.intercept = () => promise;
    return [resolve, 0];
  },
};

for (const [title, block] of Object.entries(WAITS)) {
  test(`PINGs are answered once each while a client waits for ${title}, and its messages keep their order`, async (t) => {
    const tenant = site.tenant({}, { d: {}, child: { via: ['d'] } });
    tenant.telemetry.credit = 0;
    const device = await tenant.connect(t);
    const [unblock, before] = await block(t, tenant, device);
    device.send(device.packet('t//child', 'a'), PINGREQ, device.packet('t//child', 'b'), PINGREQ, [0xc0]);
    await until(() => count(device, 'pingresp') === 2);
    // More than a backlog holds.
    device.send([0], ...Array(5000).fill(PINGREQ), device.packet('t//child', 'c'));
    await until(() => count(device, 'pingresp') === 5003);
    t.is(count(device, 'puback'), 0);
    unblock();
    t.deepEqual(texts((await tenant.telemetry.received(before + 3)).slice(before)), ['a', 'b', 'c']);
    await until(() => count(device, 'puback') >= 3);
    t.is(count(device, 'pingresp'), 5003);
  });
}

test('nothing overtakes a DISCONNECT, and a faulty PINGREQ awaits its turn', async (t) => {
  for (const [last, pingresps] of [
    [{ cmd: 'disconnect' }, 1],
    [[0xc1, 0], 2],
  ]) {
    const tenant = site.tenant({}, { d: {}, child: { via: ['d'] } });
    const device = await tenant.connect(t);
    const [unblock] = await WAITS['a lookup'](t, tenant);
    device.send(device.packet('t//child'), PINGREQ, last, PINGREQ);
    await until(() => count(device, 'pingresp') > 0);
    unblock();
    await device.closed;
    t.deepEqual([count(device, 'pingresp'), count(device, 'puback')], [pingresps, 1]);
  }
});

test('MQTT.js stays connected although its socket is no longer read', async (t) => {
  const tenant = site.tenant();
  tenant.telemetry.credit = 0;
  const { client } = await connectDevice(t, site.adapter.ports.mqtt, tenant.id, 'd', { keepalive: 3 });
  const sent = numbers(1500).map((text) => text.padEnd(1000));
  for (const text of sent) client.publish('t', text, { qos: 1 });
  await sleep(6000);
  t.true(client.connected);
  tenant.telemetry.grant(sent.length);
  t.deepEqual(texts(await tenant.telemetry.received(sent.length)), sent);
});

test("a command's PUBACK overtakes a PUBLISH that waits", async (t) => {
  const own = await startSite();
  t.teardown(own.close);
  const adapter = await own.adapter(PATIENT);
  const app = await own.tenant(t, { d: [] });
  await app.leave();
  const amqp = await connectBare(t, own.network.port);
  const { received } = await amqp.receiver(`telemetry/${app.id}`, { credit: 2000, autoaccept: false });
  const device = await connectRaw(t, adapter.ports.mqtt);
  await device.logIn(app.id, 'd');
  device.send({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'c///q/#', qos: 1 }] });
  await device.next();
  device.send(
    ...numbers(1025).map((payload, at) => ({ cmd: 'publish', topic: 't', payload, qos: 1, messageId: at + 1 })),
  );
  await until(() => received.length >= 1024);

  const outcome = (await amqp.sender(`command/${app.id}`)).send({ to: `command/${app.id}/d`, subject: 'set' });
  device.send({ cmd: 'puback', messageId: (await device.next()).messageId });
  t.like(await outcome, { kind: 'accepted' });
  t.is(received.length, 1024);
});
