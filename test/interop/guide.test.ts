// The examples of Hono 1.1's MQTT user guide, typed into a shell. Only the port differs.
import test from 'ava';
import { sandboxWithProton } from './peers/proton.ts';

const SENSOR = "-u 'sensor1@DEFAULT_TENANT' -P hono-secret";
const GATEWAY = "-u 'gw@DEFAULT_TENANT' -P gw-secret";
const CERTIFICATE = ['cert device-4711-cert', 'key device-4711-key', 'cafile trusted-certs']
  .map((option) => `--${option.replace(' ', ' demo-certs/certs/')}.pem`)
  .join(' ');
const ANONYMOUS = { HONO_MQTT_AUTHENTICATION_REQUIRED: 'false' };
const REQUEST_ID = '1010f8ab0b53-bd96-4d99-9d9c-56b868474a6a';
const BRIGHTNESS = '{"brightness": 79}';

const publishes = [
  ['a device, telemetry', SENSOR, 'telemetry', {}],
  ['a device with a certificate', `-p 8883 ${CERTIFICATE}`, 'telemetry', {}],
  ['a device, retained', `${SENSOR} -r`, 'telemetry', { retain: true }],
  ['a device, an event', `${SENSOR} -q 1`, 'event', {}],
  ['a device, an event with a ttl', `${SENSOR} -q 1`, 'event/?hono-ttl=10', { ttl: 10 }],
  ['a gateway, telemetry', GATEWAY, 'telemetry/DEFAULT_TENANT/4712', { device_id: '4712' }],
  ['a gateway, an event', `${GATEWAY} -q 1`, 'event/DEFAULT_TENANT/4712', { device_id: '4712' }],
  ['no login, telemetry', '', 'telemetry/DEFAULT_TENANT/4711', {}, ANONYMOUS],
  ['no login, an event', '-q 1', 'event/DEFAULT_TENANT/4711', {}, ANONYMOUS],
  ['no login, an event with a ttl', '-q 1', 'event/DEFAULT_TENANT/4711/?hono-ttl=15', { ttl: 15 }, ANONYMOUS],
];

for (const [title, options, topic, { ttl = 0, ...expected }, env] of publishes) {
  test.serial(`publishing: ${title}`, async (t) => {
    const { shell, application } = await sandboxWithProton(t, env);
    const [kind] = topic.split('/');
    t.is(await shell(`mosquitto_pub ${options} -t ${topic} -m '{"temp": 5}'`).exited, 0);
    t.like(await application.next({ kind }), {
      body: '{"temp": 5}',
      content_type: 'application/octet-stream',
      device_id: '4711',
      orig_adapter: 'hono-mqtt',
      orig_address: topic,
      durable: kind === 'event',
      retain: null,
      ttl,
      ...expected,
    });
  });
}

const subscriptions = [
  ['a device', SENSOR, 'command///req/#', 'command//', '4711'],
  ['a device, with the deprecated filter', SENSOR, 'command/+/+/req/#', 'command//', '4711'],
  ['a gateway, for all its devices', GATEWAY, 'command//+/req/#', 'command//4711', 'gw-1'],
  ['a gateway, with the deprecated filter', GATEWAY, 'command/+/+/req/#', 'command//4711', 'gw-1'],
  ['a gateway, for one device', GATEWAY, 'command//4711/req/#', 'command//4711', '4711'],
  ['no login', '', 'command/DEFAULT_TENANT/4711/req/#', 'command/DEFAULT_TENANT/4711', '4711', ANONYMOUS],
];

for (const [title, login, filter, prefix, subscriber, env] of subscriptions) {
  test.serial(`commands: ${title}`, async (t) => {
    const { shell, application, command } = await sandboxWithProton(t, env);
    const notification = {
      device_id: subscriber,
      content_type: 'application/vnd.eclipse-hono-empty-notification',
      body: null,
      types: { ttd: 'int32' },
    };
    const device = shell(`mosquitto_sub -v ${login} -t ${filter}`);
    t.like(await application.next({ kind: 'event' }), { ...notification, ttd: -1 });

    t.is(await command(BRIGHTNESS), 'ACCEPTED');
    t.is(await command(BRIGHTNESS, { oneWay: true }), 'ACCEPTED');
    await device.waitFor(() => device.lines.length === 2);
    t.deepEqual(device.lines, [
      `${prefix}/req/${REQUEST_ID}/setBrightness ${BRIGHTNESS}`,
      `${prefix}/req//setBrightness ${BRIGHTNESS}`,
    ]);

    t.is(await shell(`mosquitto_pub ${login} -t ${prefix}/res/${REQUEST_ID}/200 -m '{"lumen": 200}'`).exited, 0);
    t.like(await application.next({ kind: 'command_response' }), {
      body: '{"lumen": 200}',
      correlation_id: '0',
      tenant_id: 'DEFAULT_TENANT',
      device_id: '4711',
      status: 200,
      types: { status: 'int32' },
    });

    device.kill();
    t.like(await application.next({ kind: 'event' }), { ...notification, ttd: 0 });
  });
}
