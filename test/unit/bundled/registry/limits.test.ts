import test from 'ava';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { addDemoDevices } from '../../../../src/bundled/sandbox/demo.ts';
import { newcomer } from '../../../support/bundled-commands.ts';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';
import { issue } from '../../../support/pki.ts';

const limited = (devices, credentials) => ({
  'registration-limits': { 'max-devices': devices, 'max-credentials-per-device': credentials },
});
const keys = (...authIds) => authIds.map((authId) => ({ type: 'psk', 'auth-id': authId, secrets: [{ key: 'AA==' }] }));

test('the management API refuses what is beyond a limit, and keeps what is there', async (t) => {
  const { http } = await registryInProcess(t);
  const steps = [
    [201, 'POST', 'tenants/T', limited(2, 2)],
    [201, 'POST', 'devices/T/a'],
    [201, 'POST', 'devices/T'],
    [403, 'POST', 'devices/T/c'],
    [404, 'GET', 'devices/T/c'],
    [201, 'POST', 'devices/other/c'],
    [204, 'DELETE', 'devices/T/a'],
    [201, 'POST', 'devices/T/c'],
    [403, 'PUT', 'credentials/T/c', keys('1', '2', '3')],
    [204, 'PUT', 'credentials/T/c', keys('1', '2')],
    [204, 'PUT', 'tenants/T', limited(0, 1)],
    [204, 'PUT', 'devices/T/c', { enabled: false }],
    [204, 'PUT', 'credentials/T/c', keys('3', '4')],
    [204, 'PUT', 'tenants/T', limited(-1, -1)],
    [201, 'POST', 'devices/T/d'],
    [204, 'PUT', 'credentials/T/c', keys('1', '2', '3')],
    [204, 'PUT', 'tenants/T', limited(0, 0)],
    [204, 'DELETE', 'tenants/T'],
    [201, 'POST', 'devices/T/a'],
  ];
  for (const [status, method, path, body] of steps) {
    t.like(await http(method, `/v1/${path}`, body), { status }, `${method} ${path}`);
  }
});

test('an import that is beyond a limit, even its own, imports nothing', async (t) => {
  const { store, file } = await scratchStore(t);
  const tenants = file('tenants.json', [{ 'tenant-id': 'T', ...limited(1, 1) }]);
  const credentials = keys('1', '2').map((key) => ({ ...key, 'device-id': 'a' }));
  const imports = [
    [file('a.csv', 'device-id\na\nb\n'), /row 3: .*max-devices to 1/],
    [file('a.json', [{ tenant: 'T', credentials }]), /max-credentials-per-device to 1/],
  ];
  for (const [path, message] of imports) {
    await t.throwsAsync(importFiles(store, [path, tenants], { tenantId: 'T' }), { message });
  }
  t.deepEqual([await store.tenants.ids(), await store.devices.count('T')], [[], 0]);
});

test('the commands and the demo devices keep to the limit', async (t) => {
  const { store, location, flags } = await scratchStore(t);
  await store.tenants.put('DEFAULT_TENANT', limited(1));
  await addDemoDevices(location);
  for (const args of [
    ['add', 'a'],
    ['generate', '1', '--password', 'x'],
  ]) {
    const { code, stderr } = await newcomer(t).run('device', ...args, ...flags);
    t.is(code, 1);
    t.regex(stderr, /max-devices to 1/);
  }
  t.is(await store.devices.count('DEFAULT_TENANT'), 1);
});

test('auto-provisioning keeps to the limits', async (t) => {
  const { http, api, store } = await registryInProcess(t);
  const issuer = issue('ca', { ca: true });
  const cas = { 'trusted-ca': [{ cert: issuer.der.toString('base64'), 'auto-provisioning-enabled': true }] };
  await http('POST', '/v1/tenants/T', { ...cas, ...limited(1) });
  await http('POST', '/v1/devices/T/gw', { authorities: ['auto-provisioning-enabled'] });
  const [assert, get] = [await api('registration/T'), await api('credentials/T')];
  const certificate = issue('new', { issuer }).der.toString('base64');
  const query = { type: 'x509-cert', 'auth-id': 'CN=new', 'client-certificate': certificate };
  t.like(await assert('assert', { device_id: 'edge', gateway_id: 'gw' }), { status: 403 });
  t.like(await get('get', {}, query), { status: 403 });
  await http('PUT', '/v1/tenants/T', { ...cas, ...limited(2, 0) });
  t.like(await get('get', {}, query), { status: 403 });
  t.is(await store.devices.count('T'), 1);
});
