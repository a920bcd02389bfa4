import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { requireLoginBeyondLoopback } from '../../src/bundled/access.ts';
import { startNetwork } from '../../src/bundled/network/network.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { newcomer } from '../support/bundled-commands.ts';
import { managementClient } from '../support/bundled-registry.ts';
import { until } from '../support/until.ts';

const TENANT = 'DEFAULT_TENANT';
const TRUSTING = { MOORING_TRUST_LOOPBACK: 'true' };
const jsonLines = ({ stdout }) => stdout.split('\n').map((line) => JSON.parse(line));

test.serial("it serves the sandbox's devices, but not its demo passwords or CA", async (t) => {
  const { serve } = newcomer(t);
  async function statuses(port) {
    const { api } = await connectBare(t, port);
    const replies = [
      await (await api(`registration/${TENANT}`))('assert', { device_id: '4711' }),
      await (await api(`credentials/${TENANT}`))('get', {}, { type: 'hashed-password', 'auth-id': 'sensor1' }),
      await (await api('tenant'))('get', {}, { 'subject-dn': 'CN=Demo CA,O=Mooring sandbox' }),
    ];
    return replies.map(({ status }) => status);
  }
  const [sandbox, registry] = [await serve('sandbox'), await serve('registry', [], TRUSTING)];
  t.deepEqual(await statuses(sandbox.ports.registry), [200, 200, 200]);
  t.deepEqual(await statuses(registry.ports.amqp), [200, 404, 404]);
  t.is(statSync(join(registry.dataDirectory, 'registry.sqlite')).mode & 0o077, 0);
  t.like(await registry.stop(), { code: 0, stderr: '' });
});

test.serial('kill -9 loses nothing that was confirmed, and leaves no import half done', async (t) => {
  const { run, serve, start } = newcomer(t);
  const registry = await serve('registry', [], TRUSTING);
  const http = managementClient(registry.ports.http);
  await http('POST', `/v1/tenants/${TENANT}`);
  t.like(await http('POST', `/v1/devices/${TENANT}/confirmed`), { status: 201 });
  const generating = start(['device', 'generate', '10000000', '--password', 'x']);
  // The transaction has outgrown its cache, so part of it is on disk.
  await until(() => statSync(join(registry.dataDirectory, 'registry.sqlite-wal')).size > 1_000_000, 100_000);
  const assert = await (await connectBare(t, registry.ports.amqp)).api(`registration/${TENANT}`);
  t.like(await assert('assert', { device_id: 'confirmed' }), { status: 200 });
  t.like(await assert('assert', { device_id: 'load-1' }), { status: 404 });
  await Promise.all([generating.stop('SIGKILL'), registry.stop('SIGKILL')]);
  t.like(await run('device', 'list'), { code: 0, stdout: 'confirmed  enabled' });
});

test.serial("each command's change is announced on the network", async (t) => {
  const { home, run, serve } = newcomer(t);
  const network = await startNetwork({ host: '127.0.0.1', port: 0, dataDirectory: home, print: 'off' });
  t.teardown(network.close);
  const { receiver } = await connectBare(t, network.port);
  const [tenants, devices] = [
    await receiver('notification/registry-tenant'),
    await receiver('notification/registry-device'),
  ];
  await serve('registry', ['--network', `amqp://127.0.0.1:${network.port}`]);
  await run('tenant', 'add', 'acme');
  await run('device', 'add', 'pump', '--tenant', 'acme', '--password', 'x', '--hash', 'sha-256');
  await run('device', 'disable', 'pump', '--tenant', 'acme');
  t.like(await run('tenant', 'remove', 'acme'), { code: 1 });
  await run('tenant', 'remove', 'acme', '--force');

  await until(() => tenants.received.length >= 2 && devices.received.length >= 4);
  const read = ({ bodies }) => bodies().map(({ content }) => JSON.parse(content));
  t.like(read(tenants), [
    { type: 'tenant-change-v1', source: 'device-registry', 'tenant-id': 'acme', change: 'CREATE', enabled: true },
    { type: 'tenant-change-v1', change: 'DELETE' },
  ]);
  t.like(read(devices), [
    { type: 'device-change-v1', 'tenant-id': 'acme', 'device-id': 'pump', change: 'CREATE', enabled: true },
    { type: 'credentials-change-v1', 'device-id': 'pump' },
    { type: 'device-change-v1', change: 'UPDATE', enabled: false },
    { type: 'all-devices-of-tenant-deleted-v1', 'tenant-id': 'acme' },
  ]);
});

test.serial('devices are imported, generated, changed and listed without their secrets', async (t) => {
  const { home, run, start } = newcomer(t);
  writeFileSync(join(home, 'devices.csv'), 'Device;Password\r\nhub;s3cret\r\nold;\r\n');
  t.like(await run('device', 'import', join(home, 'devices.csv')), { code: 0, stdout: 'Imported devices: 2' });
  await run('device', 'generate', '2', '--id', 'n%i', '--start', '9', '--password', 'p%i', '--via', 'hub');
  const setting = start(['device', 'set', 'n9', '--auth-id', 'nine', '--password', '-', '--via', '']);
  setting.child.stdin.end('piped\n');
  t.like(await setting.exited, { code: 0 });
  t.like(await run('device', 'remove', 'hub', 'absent'), { code: 1 });
  await run('device', 'remove', 'old');
  const device = (id, authId, via) => {
    return { tenant: TENANT, device: id, enabled: true, via, credentials: [{ type: 'hashed-password', authId }] };
  };
  t.deepEqual(jsonLines(await run('device', 'list', '--json')), [
    device('hub', 'hub', []),
    device('n10', 'n10', ['hub']),
    device('n9', 'nine', []),
  ]);
});

const mistakes = [
  [['device', 'add', 'a', '--tenant', 'acne'], 1, /no tenant "acne"/],
  [['device', 'add', 'a/b'], 1, /not a device id/],
  [['device', 'add', 'a', '--via', 'absent'], 1, /no device "absent"/],
  [['device', 'generate', '5'], 2, /--password is missing/],
  [['tenant', 'add', 'a', '--ca', import.meta.filename], 1, /not a certificate/],
  [['registry', '--tls-key', 'key.pem'], 2, /both --tls-key and --tls-cert/],
  [['registry', '--tls-key', import.meta.filename, '--tls-cert', import.meta.filename], 1, /holds no PEM private key/],
  [['check', '--registry', 'amqp://127.0.0.1:1', '--registry-ca', 'ca.pem'], 2, /--registry-ca needs/],
  [['registry', '--amqp-port', '65536'], 2, /--amqp-port must be/],
];

for (const [args, code, message] of mistakes) {
  test(`a mistake gets one line: ${message}`, async (t) => {
    const result = await newcomer(t).run(...args);
    t.is(result.code, code);
    t.regex(result.stderr, /^mooring: .*\n$/);
    t.regex(result.stderr, message);
  });
}

test('only loopback is allowed without credentials', (t) => {
  for (const host of ['127.0.0.1', 'localhost', '::1']) t.notThrows(() => requireLoginBeyondLoopback({ host }));
  for (const host of ['0.0.0.0', '::', '']) {
    t.throws(() => requireLoginBeyondLoopback({ host }), { message: /--credentials/ });
    t.notThrows(() => requireLoginBeyondLoopback({ host, login: { username: 'a', password: 'b' } }));
  }
});
