import { X509Certificate } from 'node:crypto';
import test from 'ava';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { issueDemoCertificates } from '../../../../src/bundled/sandbox/certificate-issuer.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';

const certificates = issueDemoCertificates();
const der = (name) => new X509Certificate(certificates[name].cert).raw.toString('base64');
const publicKey = new X509Certificate(certificates.ca.cert).publicKey.export({ type: 'spki', format: 'der' });
const key = publicKey.toString('base64');
const CA_NAME = 'CN=Demo CA,O=Mooring sandbox';
const SECRET = { 'pwd-hash': 'MMlS+rEiw/l1nwKm2Vw3WLJGtP7iOZV7LU/uRuJhcMQ=' };

const device = (id, data = {}) => ({ 'device-id': id, data });
const login = (authId, more) => ({
  'device-id': 'pump',
  type: 'hashed-password',
  'auth-id': authId,
  secrets: [SECRET],
  ...more,
});

async function registryWith(t, { tenants = [{ 'tenant-id': 'acme' }], devices = [], credentials = [] }) {
  const registry = await registryInProcess(t);
  const files = [
    registry.file('tenants.json', tenants),
    registry.file('device-identities.json', [{ tenant: 'acme', devices }]),
    registry.file('credentials.json', [{ tenant: 'acme', credentials }]),
  ];
  await importFiles(registry.store, files, {});
  return registry;
}

test('a tenant is found by id, alias and the name of a CA, with only the CAs that are valid now', async (t) => {
  const expired = { 'subject-dn': 'CN=old', 'public-key': key, 'not-after': '2001-01-01T00:00:00Z' };
  const current = { cert: der('ca'), 'auth-id-template': '{{subject-cn}}' };
  const tenants = [{ 'tenant-id': 'acme', alias: 'short', enabled: false, 'trusted-ca': [expired, current] }];
  const { api, store } = await registryWith(t, { tenants });
  const call = await api('tenant');
  const trusted = { 'subject-dn': CA_NAME, 'public-key': key, algorithm: 'EC', 'auth-id-template': '{{subject-cn}}' };
  for (const query of [
    { 'tenant-id': 'acme' },
    { 'tenant-id': 'short' },
    { 'subject-dn': 'cn=demo ca,  O=MOORING sandbox' },
  ]) {
    t.deepEqual(await call('get', {}, query), {
      status: 200,
      mooring_change: 1,
      mooring_change_time: (await store.changes.latest()).madeAt,
      cache_control: 'max-age = 180',
      body: { 'tenant-id': 'acme', alias: 'short', enabled: false, 'trusted-ca': [trusted] },
    });
  }
  for (const query of [
    { 'tenant-id': 'ACME' },
    { 'subject-dn': 'O=Mooring sandbox,CN=Demo CA' },
    { 'subject-dn': '=' },
  ]) {
    t.like(await call('get', {}, query), { status: 404 });
  }
});

test('a CA that a group of tenants shares names none of them', async (t) => {
  const shared = { 'trust-anchor-group': 'g', 'trusted-ca': { cert: der('ca') } };
  const tenants = ['acme', 'other'].map((id) => ({ 'tenant-id': id, ...shared }));
  const call = await (await registryWith(t, { tenants })).api('tenant');
  t.like(await call('get', {}, { 'subject-dn': CA_NAME }), { status: 404 });
});

test('an assertion holds only for an enabled device and one of its enabled gateways', async (t) => {
  const devices = [
    device('pump', { via: 'hub', defaults: { ttl: 30 } }),
    device('valve', { via: ['off', 'absent'], viaGroups: ['hall'] }),
    device('hub'),
    device('member', { memberOf: ['hall'] }),
    device('off', { enabled: false }),
  ];
  const registry = await registryWith(t, { devices });
  const call = await registry.api('registration/acme');
  t.deepEqual((await call('assert', { device_id: 'pump' })).body, {
    'device-id': 'pump',
    via: ['hub'],
    defaults: { ttl: 30 },
  });
  const cases = [
    ['pump', 'hub', 200],
    ['valve', 'member', 200],
    ['pump', 'member', 403],
    ['valve', 'off', 403],
    ['valve', 'absent', 403],
    ['off', 'hub', 404],
    ['absent', 'hub', 404],
  ];
  for (const [device_id, gateway_id, status] of cases) {
    t.like(await call('assert', { device_id, gateway_id }), { status }, `${device_id} via ${gateway_id}`);
  }
  t.like(await (await registry.api('registration/other'))('assert', { device_id: 'pump' }), { status: 404 });
  await registry.http('PUT', '/v1/devices/acme/member', {});
  t.like(await call('assert', { device_id: 'valve', gateway_id: 'member' }), { status: 403 });
});

test('credentials come without their disabled secrets, and only if their ext matches', async (t) => {
  const credentials = [
    login('two', { secrets: [{ ...SECRET, enabled: false }, SECRET] }),
    login('off', { enabled: false }),
    login('spent', { secrets: [{ ...SECRET, enabled: false }] }),
    login('bound', { ext: { 'client-id': 'c1', type: 'sensor' } }),
    login('token', { type: 'rpk', secrets: [{ cert: der('ca') }] }),
  ];
  const call = await (await registryWith(t, { credentials })).api('credentials/acme');
  const get = (authId, more) => call('get', {}, { type: 'hashed-password', 'auth-id': authId, ...more });
  t.deepEqual((await get('two', { 'client-id': 'any' })).body, login('two', { enabled: true }));
  t.like(await get('bound', { 'client-id': 'c1' }), { status: 200 });
  t.like(await get('bound', { 'client-id': 'c2' }), { status: 404 });
  for (const authId of ['off', 'spent', 'TWO', 'token']) t.like(await get(authId), { status: 404 }, authId);
  t.like((await get('token', { type: 'rpk' })).body.secrets[0], { key, algorithm: 'EC' });
});

test('a certificate provisions one device, and only if its CA allows that', async (t) => {
  const tenants = [
    {
      'tenant-id': 'acme',
      'trust-anchor-group': 'g',
      'trusted-ca': { cert: der('ca'), 'auto-provisioning-enabled': true },
    },
    { 'tenant-id': 'strict', 'trust-anchor-group': 'g', 'trusted-ca': { cert: der('ca') } },
  ];
  const { api, store } = await registryWith(t, { tenants });
  const query = { type: 'x509-cert', 'auth-id': 'CN=new', 'client-certificate': der('device') };
  t.like(await (await api('credentials/strict'))('get', {}, query), { status: 404 });
  const call = await api('credentials/acme');
  const [first, second] = [await call('get', {}, query), await call('get', {}, query)];
  t.deepEqual([first.status, second.status, second.body], [201, 200, first.body]);
  const id = first.body['device-id'];
  t.like(await (await api('registration/acme'))('assert', { device_id: id }), { status: 200 });

  await store.credentials.put('acme', id, [{ ...first.body, enabled: false }]);
  t.like(await call('get', {}, query), { status: 404 });
  t.is(await store.devices.count('acme'), 1);
});

test('a CA can name the devices that it provisions, and let them provision their own', async (t) => {
  const ca = {
    cert: der('ca'),
    'auto-provisioning-enabled': true,
    'auto-provision-as-gateway': true,
    'auto-provisioning-device-id-template': '{{subject-cn}}',
  };
  const { api } = await registryWith(t, { tenants: [{ 'tenant-id': 'acme', 'trusted-ca': [ca] }] });
  const [get, assert] = [await api('credentials/acme'), await api('registration/acme')];
  const query = { type: 'x509-cert', 'auth-id': 'CN=new', 'client-certificate': der('device') };
  t.is((await get('get', {}, query)).body['device-id'], 'Device 4711');
  t.like(await get('get', {}, { ...query, 'auth-id': 'CN=usurper' }), { status: 409 });
  t.deepEqual((await assert('assert', { device_id: 'edge', gateway_id: 'Device 4711' })).body.via, ['Device 4711']);
  t.like(await assert('assert', { device_id: 'further', gateway_id: 'edge' }), { status: 404 });
});

test('the last gateway is the one that was set last', async (t) => {
  const { api } = await registryWith(t, { devices: ['pump', 'a', 'b'].map((id) => device(id)) });
  const call = await api('device_con/acme');
  t.like(await call('get-last-gw', { device_id: 'pump' }), { status: 404 });
  for (const gateway_id of ['a', 'b'])
    t.like(await call('set-last-gw', { device_id: 'pump', gateway_id }), { status: 204 });
  t.like(await call('get-last-gw', { device_id: 'pump' }), { status: 200, body: { 'gateway-id': 'b' } });
});

test('a bad request is a 400, or is rejected if it cannot be answered', async (t) => {
  const { api, sender } = await registryWith(t, {});
  const call = await api('tenant');
  for (const [subject, body] of [['get'], ['get', null], ['get', { 'tenant-id': 7 }], ['constructor', {}]]) {
    t.like(await call(subject, {}, body), { status: 400 });
  }
  const unanswerable = await (await sender('tenant')).send({ message_id: '1', reply_to: 'tenant/nobody' });
  t.deepEqual(unanswerable, { kind: 'rejected', condition: 'hono:bad-request' });
});
