import { hash } from '@node-rs/bcrypt';
import test from 'ava';
import { connectAsync } from 'mqtt';
import { peerSettings, registrySettings, startAdapter } from '../support/adapter.ts';
import { startHonoApplication, startHonoRegistry } from './peers/hono.ts';
import { startSandbox } from './peers/program.ts';
import { sandboxWithProton } from './peers/proton.ts';

const CLIENT_ID = 'client-1';

async function logIn(t, port, username, password) {
  const login = { clientId: CLIENT_ID, username, password };
  const device = await connectAsync({ host: '127.0.0.1', port, ...login, reconnectPeriod: 0 });
  t.teardown(() => device.endAsync(true));
  return device;
}

for (const [library, source, profile, qos] of [
  [['hono-client', '1.0.3'], 'HonoOneApplication.java', 'hono1', undefined],
  [['hono-client-application-amqp', '2.6.0'], 'HonoTwoApplication.java', 'hono2', 'AT_LEAST_ONCE'],
]) {
  test.serial(`${library.join(' ')} takes telemetry, events and notifications, and gets its response`, async (t) => {
    const { ports } = await startSandbox(t, { MOORING_PROFILE: profile });
    const application = await startHonoApplication(t, library, source, ports.amqp);
    t.like(await application.next({ kind: 'ready' }), { failure: 'null' });
    const device = await logIn(t, ports.mqtt, 'sensor1@DEFAULT_TENANT', 'hono-secret');

    for (const kind of ['telemetry', 'event']) {
      await device.publishAsync(kind, '21.5', { qos: 1 });
      t.like(await application.next({ kind }), { device: '4711', body: '21.5', qos });
    }

    device.on('message', (topic, payload) => {
      device.publish(`command///res/${topic.split('/')[4]}/200`, payload.toString().toUpperCase(), { qos: 1 });
    });
    await device.subscribeAsync('command///req/#', { qos: 1 });
    t.like(await application.next({ kind: 'event' }), { device: '4711', ttd: -1 });
    t.like(await application.next({ kind: 'response' }), { status: 200, body: 'AHOY' });
    await device.unsubscribeAsync('command///req/#');
    t.like(await application.next({ kind: 'event' }), { device: '4711', ttd: 0 });
  });
}

test.serial("Hono's device registry authenticates devices and authorises gateways", async (t) => {
  const secrets = [{ 'hash-function': 'bcrypt', 'pwd-hash': await hash('pw', 4) }];
  // Unlike 1.1, this registry finds credentials only if they hold the request's client id.
  const login = { 'device-id': 'hub', type: 'hashed-password', 'auth-id': 'h1', 'client-id': CLIENT_ID, secrets };
  const devices = { hub: { defaults: { 'content-type': 'text/plain' } }, 4711: { via: ['hub'] }, stranger: {} };
  const tenant = 'DEFAULT_TENANT';
  const port = await startHonoRegistry(t, {
    tenant: [{ 'tenant-id': tenant, enabled: true }],
    registry: [{ tenant, devices: Object.entries(devices).map(([id, data]) => ({ 'device-id': id, data })) }],
    credentials: [{ tenant, credentials: [login] }],
  });
  // The sandbox only lends its network.
  const account = { USERNAME: 'adapter', PASSWORD: 'any' };
  const { ports, application, command } = await sandboxWithProton(t, registrySettings(port, account));
  const adapter = await startAdapter(t, {
    ...peerSettings('MESSAGING', ports.amqp),
    ...peerSettings('DEVICECONNECTION', port, account),
    ...registrySettings(port, account),
  });
  const { mqtt } = adapter.ports;

  await t.throwsAsync(logIn(t, mqtt, 'h1@DEFAULT_TENANT', 'wrong'), { code: 4 });
  await t.throwsAsync(logIn(t, mqtt, 'h1@nowhere', 'pw'), { code: 4 });
  const hub = await logIn(t, mqtt, 'h1@DEFAULT_TENANT', 'pw');
  await hub.publishAsync('t', 'own', { qos: 1 });
  t.like(await application.next({ kind: 'telemetry' }), { device_id: 'hub', content_type: 'text/plain' });
  await hub.publishAsync('t//4711', 'relayed', { qos: 1 });
  t.like(await application.next({ kind: 'telemetry' }), { device_id: '4711', body: 'relayed' });
  await hub.subscribeAsync('command//+/req/#', { qos: 1 });
  t.is(await command('79', { oneWay: true }), 'ACCEPTED');
  hub.publish('t//stranger', 'forged');
  t.like(await adapter.logged({ reason: 'gateway-not-authorized' }), { deviceId: 'hub' });
});
