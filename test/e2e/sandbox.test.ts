import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { connectBare } from '../support/bare-amqp.ts';
import { freePortFlags, newcomer } from '../support/bundled-commands.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { connectDevice, connectRaw } from '../support/device.ts';
import { issue } from '../support/pki.ts';
import { proxyV1 } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const TENANT = 'DEFAULT_TENANT';
const payloads = ({ bodies }) => bodies().map((body) => body.content.toString());
const sensor = (t, port) => connectDevice(t, Number(port), TENANT, 'sensor1', { password: 'hono-secret' });

test.serial('with no application attached, it says what to try and prints each message, escaped', async (t) => {
  const sandbox = newcomer(t).start(['sandbox', ...freePortFlags('sandbox')]);
  const [, port] = /-p (\d+)/.exec(await sandbox.printed(/mosquitto_pub/));
  t.regex(await sandbox.printed(/mqtts:/), /^ {2}Devices {7}mqtt:/);
  t.regex(await sandbox.printed(/\/v1/), /^ {2}Registry {6}http:/);
  const { client } = await sensor(t, port);
  await client.publishAsync('telemetry', 'red\x1b[31m\nline', { qos: 1 });
  await client.publishAsync('event', Buffer.from([0xff, 0]), { qos: 1 });
  t.true((await sandbox.printed(/ red/)).endsWith('telemetry/DEFAULT_TENANT  device=4711  red\\u001b[31m\\nline'));
  t.regex(await sandbox.printed(/0xff00/), /event\/DEFAULT_TENANT {2}device=4711/);
  t.like(await sandbox.stop(), { code: 0, stderr: '' });
});

test.serial('an application gets what is printed, and the events acknowledged before a kill -9', async (t) => {
  const { serve } = newcomer(t);
  const first = await serve('sandbox');
  const { client } = await sensor(t, first.ports.mqtt);
  const events = Array.from({ length: 200 }, (_, index) => `event ${index}`);
  await Promise.all(events.map((event) => client.publishAsync('event', event, { qos: 1 })));
  await first.stop('SIGKILL');

  const { ports, printed } = await serve('sandbox');
  const application = await connectBare(t, ports.amqp, { username: 'consumer@HONO', password: 'verysecret' });
  const stored = await application.receiver(`event/${TENANT}`, { credit: 1000 });
  const telemetry = await application.receiver(`telemetry/${TENANT}`);
  for (const authId of ['gw', 'gw1']) {
    const gateway = await connectDevice(t, ports.mqtt, TENANT, authId, { password: 'gw-secret' });
    await gateway.publish(`telemetry/${TENANT}/4712`, authId);
  }
  await until(() => stored.received.length >= events.length);
  t.deepEqual(payloads(stored), events);
  t.deepEqual(payloads(telemetry), ['gw', 'gw1']);
  t.like(JSON.parse(await printed(/"payload":"gw1"/)), { address: `telemetry/${TENANT}`, device: '4712' });
  const gateway = await connectDevice(t, ports.mqtt, TENANT, 'gw', { password: 'gw-secret' });
  t.is(await gateway.subscribe('command//4711/req/#', 1), 1);
});

test.serial('a device that is added can connect at once, and one that is disabled is dropped', async (t) => {
  const { run, serve } = newcomer(t);
  t.like(await run('device', 'add', 'early', '--password', 'secret'), { code: 0 });
  const { ports } = await serve('sandbox');
  t.like(await run('device', 'add', 'late', '--password', 'secret'), { code: 0 });
  const [early, late] = await Promise.all(['early', 'late'].map((id) => connectDevice(t, ports.mqtt, TENANT, id)));
  await run('device', 'disable', 'late');
  await late.closed;
  await t.throwsAsync(connectDevice(t, ports.mqtt, TENANT, 'late'));
  await t.notThrowsAsync(early.client.publishAsync('telemetry', 'still here', { qos: 1 }));

  await sensor(t, ports.mqtt);
  await run('device', 'set', '4711', '--password', 'mine');
  await until(() => sensor(t, ports.mqtt).then(() => false, Boolean));

  await managementClient(ports.http)('PUT', `/v1/tenants/${TENANT}`, { enabled: false });
  await early.closed;
});

test.serial("the demo certificate logs in, and so do those of a tenant's own CA", async (t) => {
  const { home, run, serve } = newcomer(t);
  const { ports, certificates, printed } = await serve('sandbox');
  const [ca, cert, key] = ['trusted-certs', 'device-4711-cert', 'device-4711-key'].map((name) =>
    readFileSync(join(certificates, `${name}.pem`)),
  );
  async function arrivesAs(payload, { cert, key }) {
    const device = await connectDevice(t, ports.mqtts, undefined, undefined, { protocol: 'mqtts', ca, cert, key });
    await device.publish('telemetry', payload);
    return JSON.parse(await printed(new RegExp(`"payload":"${payload}"`)));
  }
  t.like(await arrivesAs('demo', { cert, key }), { address: `telemetry/${TENANT}`, device: '4711' });

  const issuer = issue('Acme CA', { ca: true });
  const [known, unknown] = [issue('pump', { issuer }), issue('stranger', { issuer })];
  writeFileSync(join(home, 'ca.pem'), issuer.cert);
  writeFileSync(join(home, 'pump.der'), known.der);
  await run('tenant', 'add', 'acme', '--ca', join(home, 'ca.pem'), '--auto-provision');
  await run('device', 'add', 'pump', '--tenant', 'acme', '--cert', join(home, 'pump.der'));
  t.like(await arrivesAs('known', known), { address: 'telemetry/acme', device: 'pump' });
  const { device } = await arrivesAs('unknown', unknown);
  t.regex(
    (await run('device', 'list', '--tenant', 'acme')).stdout,
    new RegExp(`${device} +enabled +x509-cert=CN=stranger`),
  );
});

test.serial("the user's settings win, and with --quiet telemetry needs an application", async (t) => {
  const settings = { HONO_MQTT_AUTHENTICATIONREQUIRED: 'false', HONO_MESSAGING_SEND_MESSAGE_TIMEOUT: '100' };
  const { ports, printed } = await newcomer(t).serve('sandbox', ['--quiet'], settings);
  const device = await connectDevice(t, ports.mqtt);
  await device.publish(`telemetry/${TENANT}/4711`);
  await device.closed;
  t.truthy(await printed(/"reason":"no-credit"/));
});

test.serial('a demo password works only from loopback, and a removed demo device stays removed', async (t) => {
  const { run, serve } = newcomer(t);
  async function connack({ ports }, source, authId, password) {
    const client = await connectRaw(t, ports.mqtt, 4, { header: proxyV1(source, 4711) });
    return (await client.logIn(TENANT, authId, { password: Buffer.from(password) })).returnCode;
  }
  const start = () => serve('sandbox', [], { MOORING_PROXY_FROM: '127.0.0.1' });
  await run('device', 'add', 'own', '--password', 'x', '--hash', 'sha-256');
  const first = await start();
  t.is(await connack(first, '203.0.113.7', 'own', 'x'), 0);
  for (const login of [
    ['sensor1', 'hono-secret'],
    ['gw', 'gw-secret'],
  ]) {
    t.deepEqual([await connack(first, '::1', ...login), await connack(first, '203.0.113.7', ...login)], [0, 4]);
  }
  await run('device', 'remove', '4711');
  await first.stop();
  t.not(await connack(await start(), '127.0.0.1', 'sensor1', 'hono-secret'), 0);
  t.deepEqual((await run('device', 'list')).stdout.match(/^\S+/gm), ['4712', 'gw-1', 'own']);
});

test.serial('with credentials, the adapter logs in and others must too', async (t) => {
  const { home, serve } = newcomer(t);
  writeFileSync(join(home, 'login'), 'username=app\npassword=right\n');
  const { ports } = await serve('sandbox', ['--credentials', join(home, 'login')]);
  await t.notThrowsAsync((await sensor(t, ports.mqtt)).client.publishAsync('event', 'x', { qos: 1 }));
  for (const port of [ports.amqp, ports.registry]) await t.throwsAsync(connectBare(t, port));
  t.like(await managementClient(ports.http)('GET', `/v1/tenants/${TENANT}`), { status: 401 });
});

test.serial('a port that is taken stops the start with one line that names what to change', async (t) => {
  const { ports } = await newcomer(t).serve('registry');
  for (const name of ['amqp', 'http', 'health']) {
    const result = await newcomer(t).run('sandbox', ...freePortFlags('sandbox', [`--${name}-port`, `${ports.http}`]));
    t.like(result, {
      code: 1,
      stderr: `mooring: Port ${ports.http} on 127.0.0.1 is taken: free it or change --${name}-port\n`,
    });
  }
});

test.serial('a terminal that stalls holds no device up, and learns how many messages it has missed', async (t) => {
  const { child, ports, printed } = await newcomer(t).serve('sandbox');
  const { client } = await sensor(t, ports.mqtt);
  child.stdout.pause();
  await Promise.all(Array.from({ length: 3000 }, () => client.publishAsync('telemetry', 'x'.repeat(1000), { qos: 1 })));
  child.stdout.resume();
  t.true(JSON.parse(await printed(/messages not shown/)).count > 0);
});
