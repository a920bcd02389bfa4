import test from 'ava';
import { connectDevice } from '../support/device.ts';
import { typesOf } from '../support/fake-network.ts';
import { sharedFakeSite } from '../support/fake-site.ts';

const site = sharedFakeSite(test);
const special = sharedFakeSite(test, { HONO_MQTT_DEFAULTS_ENABLED: false, HONO_MQTT_JMS_VENDOR_PROPS_ENABLED: true });

async function sendOne(t, where, { tenant: json, device: data, topic = 'e', ...fields }) {
  const tenant = where.tenant(json, { d: data ?? {} });
  const { client } = await connectDevice(t, where.adapter.ports.mqtt, tenant.id, 'd');
  await client.publishAsync(topic, Buffer.from([0, 0xff]), { qos: 1, ...fields });
  const [message] = await (topic.startsWith('t') ? tenant.telemetry : tenant.event).received();
  return Object.assign(message, { tenantId: tenant.id });
}

for (const [endpoint, topic, qos] of [
  ['telemetry', 't', 0],
  ['telemetry', 'telemetry/?seq=1', 1],
  ['event', 'e/?seq=1', 1],
]) {
  test(`${topic} at QoS ${qos} has Hono's metadata, with its exact types`, async (t) => {
    const before = Date.now();
    const message = await sendOne(t, site, { topic, qos });
    const { tenantId } = message;
    t.like(message, { to: `${endpoint}/${tenantId}`, content_type: 'application/octet-stream', ttl: undefined });
    t.is(message.durable ?? false, endpoint === 'event');
    t.deepEqual(message.body.content, Buffer.from([0, 0xff]));
    t.true(before <= message.creation_time && message.creation_time <= Date.now());
    t.deepEqual(message.application_properties, {
      device_id: 'd',
      orig_adapter: 'hono-mqtt',
      orig_address: topic,
      qos,
    });
    t.deepEqual(message.message_annotations, {
      tenant_id: tenantId,
      device_id: 'd',
      resource: `${endpoint}/${tenantId}/d`,
    });
    t.like(typesOf(message), {
      annotations: { tenant_id: 'string', device_id: 'string', resource: 'string' },
      application: { device_id: 'string', orig_adapter: 'string', orig_address: 'string', qos: 'int' },
      messageId: 'string',
      contentType: 'symbol',
      creationTime: 'timestamp',
      hasDataBody: true,
    });
  });
}

test('the retain flag marks just its own message, and each message has its own id', async (t) => {
  const { connect, telemetry } = site.tenant();
  const device = await connect(t);
  for (const retain of [false, true, false]) await device.publish('t', 'x', { retain });
  const { messages } = telemetry;
  t.deepEqual(
    messages.map((message) => message.message_annotations['x-opt-retain']),
    [undefined, true, undefined],
  );
  t.is(new Set(messages.map((message) => message.message_id)).size, 3);
});

for (const [bag, ttl, max, expected] of [
  [undefined, undefined, undefined, undefined],
  [10, undefined, -1, 10_000],
  [10, 30, 20, 10_000],
  [60, undefined, 20, 20_000],
  [0, 30, undefined, 30_000],
  [-5, 30, undefined, 30_000],
  ['x', 30, undefined, 30_000],
  [1.5, 30.9, undefined, 30_000],
  [undefined, 30, 20, 20_000],
  [undefined, undefined, 20, 20_000],
  [0, undefined, 20, 20_000],
  ['9'.repeat(30), undefined, 20, 20_000],
  ['9'.repeat(30), undefined, undefined, 4_294_967_000],
  [undefined, -1, undefined, undefined],
]) {
  test(`hono-ttl ${bag}, default ${ttl} and max-ttl ${max} give ${expected}`, async (t) => {
    const tenant = { defaults: { ttl }, 'resource-limits': { 'max-ttl': max } };
    const message = await sendOne(t, site, { tenant, topic: bag === undefined ? 'e' : `e/?hono-ttl=${bag}` });
    t.is(message.ttl, expected);
    if (expected) t.is(typesOf(message).ttl, 'uint');
  });
}

test('telemetry has no ttl in the hono1 profile', async (t) => {
  const tenant = { defaults: { ttl: 30 }, 'resource-limits': { 'max-ttl': 20 } };
  t.is((await sendOne(t, site, { tenant, topic: 't/?hono-ttl=10' })).ttl, undefined);
});

test("the device's defaults beat the tenant's, and keep their types", async (t) => {
  const values = { text: 'ü', flag: false, small: 7, negative: -7, big: 2 ** 31, ratio: 0.5, nothing: null };
  const message = await sendOne(t, site, {
    tenant: { defaults: { ...values, 'content-type': 'a/tenant', 'content-encoding': 'gzip', ttl: 1, owner: 'T' } },
    device: { defaults: { 'content-type': 'a/device', ttl: 2, owner: 'D' } },
  });
  t.like(message, { content_type: 'a/device', content_encoding: 'gzip', ttl: 2000 });
  t.like(message.application_properties, { ...values, owner: 'D', ttl: undefined, 'content-type': undefined });
  t.like(typesOf(message).application, {
    flag: 'boolean',
    small: 'int',
    negative: 'int',
    big: 'long',
    ratio: 'double',
  });
});

test('defaults cannot fake a sender, a notification or an AMQP property', async (t) => {
  const defaults = { device_id: 'x', orig_adapter: 'x', qos: 9, ttd: -1, to: 'x', subject: 'x', nested: { a: [] } };
  const message = await sendOne(t, site, { device: { defaults } });
  t.deepEqual(message.application_properties, { device_id: 'd', orig_adapter: 'hono-mqtt', orig_address: 'e', qos: 1 });
  t.like(message, { to: `event/${message.tenantId}`, subject: undefined });
});

test('without defaults, max-ttl still holds; JMS properties are copies', async (t) => {
  const tenant = { defaults: { 'content-type': 'a/b', ttl: 5, owner: 'T' }, 'resource-limits': { 'max-ttl': 20 } };
  t.like(await sendOne(t, special, { tenant }), {
    ttl: 20_000,
    content_type: 'application/octet-stream',
    application_properties: { owner: undefined, JMS_AMQP_CONTENT_TYPE: 'application/octet-stream' },
  });
});
