import test from 'ava';
import { deviceMessage } from '../../../src/hono/messages.ts';
import { timeToLiveMs } from '../../../src/hono/ttl.ts';

const HONO1 = 'hono1';
const HONO2 = 'hono2';
const _ = undefined;

const ttls = [
  ['nothing set', HONO1, 'event', _, {}, _, _],
  ["the device's wish", HONO1, 'event', 10, { ttl: 30 }, 20, 10_000],
  ['a wish above the limit', HONO1, 'event', 60, {}, 20, 20_000],
  ['the limit alone', HONO1, 'event', _, {}, 20, 20_000],
  ['0 is no wish in 1.1', HONO1, 'event', 0, { ttl: 30.9 }, _, 30_000],
  ['0 beats the default in 2.x', HONO2, 'event', 0, { ttl: 30 }, _, _],
  ['0 does not escape the limit', HONO2, 'event', 0, {}, 20, 20_000],
  ['a wish too large for AMQP', HONO1, 'event', 1e30, {}, _, 4_294_967_000],
  ['a negative default', HONO1, 'event', _, { ttl: -3 }, _, _],
  ['no default for telemetry in 1.1', HONO1, 'telemetryQos1', _, { ttl: 30 }, 20, _],
  ['ttl before the default of the class', HONO2, 'telemetryQos0', _, { ttl: 3, 'ttl-telemetry-qos0': 5 }, _, 3000],
  ['the default of the class', HONO2, 'commandResponse', _, { 'ttl-command-response': 5 }, 9, 5000],
];

for (const [title, dialect, messageClass, requestedSeconds, defaults, limit, expected] of ttls) {
  test(`ttl: ${title}`, (t) => {
    t.is(timeToLiveMs({ messageClass, requestedSeconds, defaults, max: { [messageClass]: limit } }, dialect), expected);
  });
}

test('neither defaults nor a device can replace what the adapter says of a message', (t) => {
  const forged = { device_id: 'X', orig_adapter: 'X', orig_address: 'X', qos: 'X', ttd: 'X', to: 'X' };
  const tenant = { id: 'T', maxTtl: {}, defaults: { ...forged, a: 'tenant', b: 'tenant', c: 'tenant', list: [] } };
  const origin = { tenant, deviceId: 'D', registration: { defaults: { b: 'device', c: 'device' } } };
  const attributes = { topicName: 't', qos: 1, properties: { ...forged, tenant_id: 'X', c: 'message' } };
  const { properties } = deviceMessage('telemetry', origin, attributes, {
    dialect: HONO1,
    mqtt: { defaultsEnabled: true },
  });
  t.deepEqual(
    { ...properties },
    { device_id: 'D', orig_adapter: 'hono-mqtt', orig_address: 't', qos: 1, a: 'tenant', b: 'device', c: 'message' },
  );
});
