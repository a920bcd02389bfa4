// What is decided once and used again must still be each device's own.
import test from 'ava';
import { ACCEPTED } from '../support/application.ts';
import { startChangingSite } from '../support/changing-site.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { sharedFakeSite } from '../support/fake-site.ts';
import { serverKey } from '../support/logins.ts';
import { until } from '../support/until.ts';

const site = sharedFakeSite(test, { MOORING_SHARDS: 1 });

test('devices with the same topic each send under their own id', async (t) => {
  const ids = ['aa', 'bb', 'ab', 'c', 'ü1', 'x'.repeat(65)];
  const tenant = site.tenant({}, { ...Object.fromEntries(ids.map((id) => [id, {}])), dd: { defaults: { own: 1 } } });
  for (const id of [...ids, 'dd']) await (await tenant.connect(t, id)).publish('telemetry', id);
  t.is(tenant.telemetry.messages.length, 7);
  for (const { body, application_properties: properties, message_annotations: annotations } of tenant.telemetry
    .messages) {
    const id = body.content.toString();
    t.deepEqual(
      [properties.device_id, annotations.device_id, annotations.resource],
      [id, id, `telemetry/${tenant.id}/${id}`],
    );
    t.is(properties.own, id === 'dd' ? 1 : undefined);
  }
});

test('a repeated MQTT 5 packet follows its alias and its properties', async (t) => {
  const tenant = site.tenant({}, { gw: {}, a: { via: ['gw'] }, b: { via: ['gw'] } });
  const gateway = await connectRaw(t, site.adapter.ports.mqtt, 5);
  await gateway.logIn(tenant.id, 'gw');
  const sent = [
    ['t//a', 'x/1'],
    ['', 'x/1'],
    ['t//b', 'x/1'],
    ['', 'x/1'],
    ['t//a', 'x/1'],
    ['', 'x/1'],
    ['', 'x/2'],
  ];
  for (const [topic, contentType] of sent) {
    gateway.send({
      cmd: 'publish',
      topic,
      payload: 'x',
      qos: 1,
      messageId: 1,
      properties: { topicAlias: 1, contentType },
    });
    t.like(await gateway.next(), { cmd: 'puback' });
  }
  const seen = tenant.telemetry.messages.map((one) => one.application_properties.device_id + one.content_type.at(-1));
  t.deepEqual(seen, ['a1', 'a1', 'b1', 'b1', 'a1', 'a1', 'a2']);
});

test('a TLS device that pauses gets a command larger than all buffers, and can send a large message', async (t) => {
  const server = serverKey(t, 'HONO_MQTT');
  const own = await startChangingSite(t, { ...server.settings, HONO_MQTT_MAX_PAYLOAD_SIZE: 300_000 });
  const tenant = await own.tenant(t);
  const tls = { protocol: 'mqtts', ca: server.ca, checkServerIdentity: () => undefined };
  const device = await connectDevice(t, own.adapter.ports.mqtts, tenant.id, 'd', tls);
  await device.subscribe('c///q/#', 0);
  device.client.stream.pause();
  t.deepEqual(await tenant.app.command('d', { body: 'x'.repeat(12_000_000) }), ACCEPTED);
  device.client.stream.resume();
  t.is((await device.next()).payload.length, 12_000_000);
  await device.publish('t', 'y'.repeat(250_000));
  t.is((await until(() => tenant.app.telemetry()[0])).body.content.toString(), 'y'.repeat(250_000));
});
