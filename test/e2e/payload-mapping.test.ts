import test from 'ava';
import rhea from 'rhea';
import { protoFile, READING, READING_JSON, startHttpMapper } from '../support/payload-mappers.ts';
import { startSite } from '../support/site.ts';

const site = await startSite();
const service = await startHttpMapper(site);
const adapter = await site.adapter({
  MOORING_PROTO_FILES: protoFile(site),
  HONO_MQTT_MAPPERENDPOINTS_LOUD_HOST: '127.0.0.1',
  HONO_MQTT_MAPPERENDPOINTS_LOUD_PORT: service.port,
  HONO_MQTT_MAPPERENDPOINTS_LOUD_TLSENABLED: false,
});
test.after.always(() => site.close());

const seen = (app) =>
  app.telemetry().map(({ application_properties, body }) => [application_properties.device_id, `${body.content}`]);

test('a device speaks Protobuf and its application JSON', async (t) => {
  const protobuf = { telemetry: 'farm.Reading', command: 'farm.Valve.Set' };
  const app = await site.tenant(t, { d: [] }, { ext: { protobuf } });
  const device = await app.subscriber(adapter, 'd');
  await device.subscribe('error///#', 0);
  await device.publish('t', READING);
  t.deepEqual(seen(app), [['d', READING_JSON]]);
  t.is(app.telemetry()[0].content_type, 'application/json');

  await device.publish('t', READING.subarray(0, 3));
  const { code, message } = JSON.parse((await device.next()).payload);
  t.is(code, 400);
  t.regex(message, /not a Reading/);

  const command = (json) => app.command('d', { body: rhea.message.data_section(Buffer.from(json)) });
  t.like(await command('{"opne":true}'), { kind: 'rejected' });
  t.like(await command('{"open":true}'), { kind: 'accepted' });
  t.is((await device.next()).payload, '\x08\x01');
});

test('an HTTP mapper keeps the order, and can name only a device that its client may act for', async (t) => {
  const app = await site.tenant(t, { hub: [], child: ['hub'], stranger: [] });
  await site.store.devices.put(app.id, 'hub', {
    'downstream-message-mapper': 'loud',
    'upstream-message-mapper': 'loud',
  });
  const hub = await app.subscriber(adapter, 'hub');
  await app.command('hub');
  t.is((await hub.next()).payload, 'ON');

  const letters = [...'abcdefghij'];
  service.headers = { device_id: 'child', unit: 'K' };
  await Promise.all(letters.map((letter) => hub.publish('t', letter)));
  t.is(app.telemetry()[0].application_properties.unit, 'K');
  service.headers = { device_id: 'stranger' };
  await hub.publish('t');
  await adapter.logged({ reason: 'gateway-not-authorized', tenantId: app.id });
  t.deepEqual(
    seen(app),
    letters.map((letter) => ['child', letter.toUpperCase()]),
  );
});
