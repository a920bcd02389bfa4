import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { sharedFakeSite, texts } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

const site = sharedFakeSite(test, { HONO_MQTT_MAX_PAYLOAD_SIZE: 1_000_000 });
const hasty = sharedFakeSite(test, { HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: 1000 });

const numbers = (count) => Array.from({ length: count }, (_, index) => `${index + 1}`);
const pubacks = ({ received }) => received.filter(({ cmd }) => cmd === 'puback').map(({ messageId }) => `${messageId}`);
const acknowledged = (device, count) => until(() => pubacks(device).length >= count && pubacks(device));

test('a PUBACK waits for its outcome, and for those before it', async (t) => {
  const { connect, telemetry, event } = site.tenant();
  telemetry.outcome = 'hold';
  const [device, witness] = [await connect(t), await connect(t)];
  device.send(device.packet('t'), device.packet('t'), device.packet('e'));
  await Promise.all([telemetry.received(2), event.received()]);
  telemetry.held[1].settle('accepted');
  await witness.publish('e');
  t.is(await device.ping(), 'pingresp');
  telemetry.held[0].settle('accepted');
  t.deepEqual(await acknowledged(device, 3), numbers(3));
});

for (const [outcome, reason, where] of [
  ['rejected', 'message-rejected', site],
  ['released', 'message-released', site],
  ['hold', 'outcome-timeout', hasty],
]) {
  test.serial(`the outcome ${outcome} closes at QoS 1, and is ignored at QoS 0`, async (t) => {
    const { connect, telemetry, event } = where.tenant();
    telemetry.outcome = event.outcome = outcome;
    const [careless, careful] = [await connect(t), await connect(t)];
    careless.send(careless.packet('t', 'x', { qos: 0 }));
    await telemetry.received();
    await where.endsWith(t, reason, async () => t.is(await careful.publish('e'), 'closed'));
    t.is(await careless.ping(), 'pingresp');
  });
}

test('a rejection among acceptances is never acknowledged', async (t) => {
  const { connect, event } = site.tenant();
  event.outcome = 'hold';
  const device = await connect(t);
  device.send(...numbers(3).map((text) => device.packet('e', text)));
  await event.received(3);
  for (const [at, { settle }] of event.held.entries()) settle(at === 1 ? 'rejected' : 'accepted');
  await device.closed;
  t.deepEqual(pubacks(device), ['1']);
});

test('100 pipelined events keep their order while the first lookup takes 50 ms', async (t) => {
  const tenant = site.tenant({}, { d: {}, slow: { via: ['d'] }, quick: { via: ['d'] } });
  tenant.intercept = ({ properties }) => (properties.device_id === 'slow' ? sleep(50) : undefined);
  const device = await tenant.connect(t);
  device.send(...numbers(100).map((text, at) => device.packet(['e//slow', 'e//quick', 'e'][at % 3], text)));
  t.deepEqual(await acknowledged(device, 100), numbers(100));
  t.deepEqual(texts(tenant.event.messages), numbers(100));
  t.is(tenant.requests('registration').length, 3);
});

test('first credit may come 100 ms late, and is never exceeded', async (t) => {
  const { connect, telemetry } = site.tenant();
  telemetry.credit = 0;
  const device = await connect(t);
  device.send(...numbers(10).map((text) => device.packet('t', text)));
  await sleep(100);
  telemetry.grant(3);
  await acknowledged(device, 3);
  t.is(await (await site.tenant().connect(t)).publish('t'), 'puback');
  t.deepEqual(texts(telemetry.messages), numbers(3));
  telemetry.grant(7);
  t.deepEqual(await acknowledged(device, 10), numbers(10));
  t.deepEqual(texts(telemetry.messages), numbers(10));
});

for (const qos of [0, 1]) {
  test.serial(`at QoS ${qos}, no credit closes after the send timeout, until the consumer returns`, async (t) => {
    const { connect, telemetry } = hasty.tenant();
    telemetry.credit = 0;
    const device = await connect(t);
    await hasty.endsWith(t, 'no-credit', async () => t.is(await device.publish('t', 'lost', { qos }), 'closed'));
    telemetry.grant(10);
    const again = await connect(t);
    again.send(again.packet('t', 'kept'));
    t.deepEqual(texts(await telemetry.received()), ['kept']);
  });
}

test('a link that the network closes is opened again', async (t) => {
  const { id, connect } = site.tenant();
  const device = await connect(t);
  const link = site.network.links.values().find(({ address }) => address === `telemetry/${id}`);
  link.close({ condition: 'amqp:link:detach-forced' });
  await until(() => !site.network.links.has(link));
  t.is(await device.publish('t'), 'puback');
});

test('what a client sent before it left is still forwarded', async (t) => {
  const { connect, telemetry } = site.tenant({}, { d: {}, child: { via: ['d'] } });
  const device = await connect(t);
  device.send(...numbers(50).map((text) => device.packet('t//child', text, { qos: 0 })), { cmd: 'disconnect' });
  device.socket.end();
  t.deepEqual(texts(await telemetry.received(50)), numbers(50));
});

test('large payloads arrive intact', async (t) => {
  const { connect, telemetry } = site.tenant();
  const device = await connect(t);
  const payloads = [255, 256, 65_536, 1_000_000, 1].map((size) => Buffer.alloc(size, `${size} `));
  device.send(...payloads.map((payload) => device.packet('t', payload)));
  await acknowledged(device, payloads.length);
  t.true(telemetry.messages.every(({ body }, at) => body.content.equals(payloads[at])));
});
