import test from 'ava';
import { debianPackages } from './peers/install.ts';
import { sandboxWithProton, startPython } from './peers/proton.ts';

const USER = '-u sensor1@DEFAULT_TENANT';
const SENSOR = `${USER} -P hono-secret`;

for (const [version, badLogin] of [
  ['mqttv31', 0x04],
  ['mqttv311', 0x04],
  ['mqttv5', 0x86],
]) {
  test.serial(`mosquitto's clients publish and take commands with ${version}`, async (t) => {
    const { shell, application, command } = await sandboxWithProton(t);
    t.is(await shell(`mosquitto_pub -V ${version} ${USER} -P wrong -t t -m x`).exited, badLogin);
    t.is(await shell(`mosquitto_pub -V ${version} ${SENSOR} -q 1 -t t -m 21.5`).exited, 0);
    t.like(await application.next({ kind: 'telemetry' }), { body: '21.5', device_id: '4711' });

    const device = shell(`mosquitto_sub -V ${version} ${SENSOR} -q 1 -v -t c///q/+/setBrightness`);
    await application.next({ ttd: -1 });
    t.is(await command('79', { oneWay: true }), 'ACCEPTED');
    t.is(await device.waitFor(() => device.lines[0]), 'c///q//setBrightness 79');
  });
}

test.serial('mosquitto_pub passes MQTT 5 properties on, and learns why a message failed', async (t) => {
  const { shell, application } = await sandboxWithProton(t);
  const properties = '-D publish content-type text/plain -D publish message-expiry-interval 30';
  t.is(await shell(`mosquitto_pub -V mqttv5 ${SENSOR} -q 1 -t e -m hot ${properties}`).exited, 0);
  t.like(await application.next({ kind: 'event' }), { content_type: 'text/plain', ttl: 30 });

  const refused = shell(`mosquitto_pub -V mqttv5 ${SENSOR} -q 1 -t t/OTHER/4711/?on-error=ignore -m x`);
  await refused.exited;
  t.regex(refused.lines.join(), /Not authorized/);
});

for (const [version, transport, badLogin, contentType] of [
  [4, 'tcp', 0x04, 'application/octet-stream'],
  [5, 'tcp', 0x86, 'text/plain'],
  [4, 'websockets', 0x04, 'application/octet-stream'],
  [5, 'websockets', 0x86, 'text/plain'],
]) {
  test.serial(`Paho publishes and answers a command at protocol level ${version} over ${transport}`, async (t) => {
    await debianPackages('python3-paho-mqtt');
    const { ports, application, command } = await sandboxWithProton(t, { MOORING_WS_PORT: '0' });
    const port = transport === 'tcp' ? ports.mqtt : ports.ws;
    const intruder = startPython(t, 'paho_device.py', port, version, 'wrong', transport);
    t.like(await intruder.next({ kind: 'connack' }), { code: badLogin });

    const device = startPython(t, 'paho_device.py', port, version, 'hono-secret', transport);
    t.like(await device.next({ kind: 'suback' }), { code: 1 });
    t.like(await application.next({ kind: 'telemetry' }), { body: '21.5', device_id: '4711' });
    t.like(await application.next({ kind: 'event', body: 'hot' }), { content_type: contentType });
    t.is(await command('dim'), 'ACCEPTED');
    t.like(await application.next({ kind: 'command_response' }), { body: 'DIM', status: 200 });
  });
}
