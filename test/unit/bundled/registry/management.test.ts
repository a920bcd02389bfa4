import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { verify } from '@node-rs/bcrypt';
import test from 'ava';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { issue } from '../../../support/pki.ts';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const password = (authId, secret) => [{ type: 'hashed-password', 'auth-id': authId, secrets: [secret] }];
const HASHED = { 'hash-function': 'sha-256', 'pwd-hash': 'MMlS+rEiw/l1nwKm2Vw3WLJGtP7iOZV7LU/uRuJhcMQ=' };

test("the requests of Hono's getting-started guide make a device that can log in", async (t) => {
  const { http, api } = await registryInProcess(t);
  t.like(await http('GET', '/v1/tenants/DEFAULT_TENANT'), { status: 404 });
  const tenant = await http('POST', '/v1/tenants');
  const tenantId = tenant.body.id;
  t.regex(tenantId, UUID);
  t.regex(tenant.headers.etag, UUID);
  const headers = { location: `/v1/tenants/${tenantId}`, 'content-type': 'application/json; charset=utf-8' };
  t.like(tenant, { status: 201, headers });
  const device = await http('POST', `/v1/devices/${tenantId}`);
  t.like(device, { status: 201, headers: { location: `/v1/devices/${tenantId}/${device.body.id}` } });
  const path = `/v1/credentials/${tenantId}/${device.body.id}`;
  t.like(await http('PUT', path, password('p1', { 'pwd-plain': 'pw' })), { status: 204 });

  const { body } = await (await api(`credentials/${tenantId}`))(
    'get',
    {},
    { type: 'hashed-password', 'auth-id': 'p1' },
  );
  t.is(body['device-id'], device.body.id);
  t.regex(body.secrets[0]['pwd-hash'], /^\$2a\$10\$/);
  t.true(await verify('pw', body.secrets[0]['pwd-hash']));
  t.false('pwd-plain' in body.secrets[0]);
});

for (const path of ['/v1/tenants/acme', '/v1/devices/acme/a%20b']) {
  test(`${path} is created once, and changed only at its current version`, async (t) => {
    const { http } = await registryInProcess(t);
    const { etag } = (await http('POST', path, { ext: { n: 1 } })).headers;
    t.like(await http('POST', path), { status: 409 });
    t.like(await http('GET', path), { status: 200, headers: { etag }, body: { enabled: true, ext: { n: 1 } } });
    t.like(await http('PUT', path, { enabled: false }, { 'if-match': etag }), { status: 204 });
    t.like(await http('PUT', path, {}, { 'if-match': etag }), { status: 412 });
    t.like(await http('DELETE', path, undefined, { 'if-match': etag }), { status: 412 });
    const { status: _, ...replaced } = (await http('GET', path)).body;
    t.deepEqual(replaced, { enabled: false });
    t.like(await http('DELETE', path), { status: 204 });
    for (const method of ['GET', 'DELETE']) t.like(await http(method, path), { status: 404 });
    t.like(await http('PUT', path, {}), { status: 404 });
  });

  test(`deleting ${path} deletes the credentials under it`, async (t) => {
    const { http, store } = await registryInProcess(t);
    await http('POST', path);
    await http('PUT', '/v1/credentials/acme/a%20b', password('p1', HASHED));
    t.truthy(await store.credentials.find('acme', 'hashed-password', 'p1'));
    await http('DELETE', path);
    t.is(await store.credentials.find('acme', 'hashed-password', 'p1'), undefined);
  });
}

test('credentials are read without their hashes, and keep them when written back', async (t) => {
  const { http, store } = await registryInProcess(t);
  await http('PUT', '/v1/credentials/acme/pump', password('p1', HASHED));
  const { body } = await http('GET', '/v1/credentials/acme/pump');
  t.deepEqual(Object.keys(body[0].secrets[0]), ['id']);
  body[0].secrets[0].comment = 'checked';
  t.like(await http('PUT', '/v1/credentials/acme/pump', body), { status: 204 });
  t.like((await store.credentials.of('acme', 'pump'))[0].secrets[0], { ...HASHED, comment: 'checked' });
});

test("an auth-id, an alias or a CA's name that is taken is a conflict, and nothing is changed", async (t) => {
  const { http, store } = await registryInProcess(t);
  await http('PUT', '/v1/credentials/acme/pump', password('p1', HASHED));
  await http('PUT', '/v1/credentials/acme/valve', password('v1', HASHED));
  t.like(await http('PUT', '/v1/credentials/acme/valve', password('p1', HASHED)), { status: 409 });
  t.is((await store.credentials.of('acme', 'valve'))[0]['auth-id'], 'v1');

  const key = generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey.export({ type: 'spki', format: 'der' });
  const trusting = (name) => ({ 'trusted-ca': [{ 'subject-dn': name, 'public-key': key.toString('base64') }] });
  t.like(await http('POST', '/v1/tenants/acme', { alias: 'short', ...trusting('CN=ca,O=Acme') }), { status: 201 });
  for (const body of [trusting('cn=CA, o=acme'), { alias: 'short' }, { alias: 'acme' }]) {
    t.like(await http('POST', '/v1/tenants/other', body), { status: 409 });
  }
  t.like(await http('POST', '/v1/tenants/short'), { status: 409 });
  t.deepEqual(await store.tenants.ids(), ['acme']);
});

test('an adapter that is listed is disabled unless it says otherwise', async (t) => {
  const { http, store } = await registryInProcess(t);
  await http('POST', '/v1/tenants/acme', { adapters: [{ type: 'hono-mqtt' }, { type: 'hono-http', enabled: true }] });
  t.deepEqual(
    (await store.tenants.get('acme')).adapters.map(({ enabled }) => enabled),
    [false, true],
  );
});

test("a device's status is the registry's own", async (t) => {
  const { http } = await registryInProcess(t);
  const path = '/v1/devices/acme/pump';
  const statusAfter = async (method, body) => {
    await http(method, path, { ...body, status: { created: '2001-01-01T00:00:00Z', 'auto-provisioned': true } });
    return (await http('GET', path)).body.status;
  };
  const start = Date.now() - 1000;
  const { created, ...rest } = await statusAfter('POST', {});
  t.regex(created, /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/);
  t.true(Date.parse(created) >= start);
  t.deepEqual(rest, {});
  t.deepEqual(await statusAfter('PUT', {}), { created });
  const { updated, ...kept } = await statusAfter('PUT', { enabled: false });
  t.true(updated >= created);
  t.deepEqual(kept, { created });
});

test('a certificate stands for the auth-id and the secret of its credentials', async (t) => {
  const { http, api } = await registryInProcess(t);
  const { der } = issue([{ O: 'Acme' }, { CN: 'pump' }]);
  const given = [{ type: 'x509-cert', cert: der.toString('base64'), comment: 'kept' }];
  t.like(await http('PUT', '/v1/credentials/acme/pump', given), { status: 204 });
  const query = { type: 'x509-cert', 'auth-id': 'CN=pump,O=Acme' };
  const { body } = await (await api('credentials/acme'))('get', {}, query);
  t.like(body, { 'device-id': 'pump', comment: 'kept', cert: undefined });
  const { validFromDate, validToDate } = new X509Certificate(der);
  t.deepEqual(
    body.secrets.map((secret) => [new Date(secret['not-before']), new Date(secret['not-after'])]),
    [[validFromDate, validToDate]],
  );
});

test("all of a tenant's devices are deleted, in steps between which others can write", async (t) => {
  const { http, store } = await registryInProcess(t);
  await store.write(async () => {
    for (const tenantId of ['acme', 'other']) {
      await store.tenants.put(tenantId, {});
      for (let n = 0; n < 1200; n++) {
        await store.devices.put(tenantId, `d${n}`, { via: ['d1'], memberOf: ['g'] });
        // Half of these have no device.
        await store.credentials.put(tenantId, `d${2 * n}`, password(`p${2 * n}`, HASHED));
      }
    }
  });
  const logged = await store.changes.latestId();
  const counts = new Set();
  const watcher = setInterval(async () => counts.add(await store.write(() => store.devices.count('acme'))), 1);
  t.like(await http('DELETE', '/v1/devices/acme').finally(() => clearInterval(watcher)), { status: 204 });
  t.true([...counts].some((count) => count > 0 && count < 1200));

  const left = async (tenantId) => [
    (await Array.fromAsync(store.devices.all(tenantId))).length,
    await store.devices.count(tenantId),
    (await store.devices.gatewaysOf(tenantId, { viaGroups: ['g'] })).length,
    (await Array.fromAsync({ length: 2400 }, (_, n) => store.credentials.of(tenantId, `d${n}`))).flat().length,
  ];
  t.deepEqual(
    [await left('acme'), await left('other')],
    [
      [0, 0, 0, 0],
      [1200, 1200, 1200, 1200],
    ],
  );
  t.deepEqual(
    (await store.changes.after(logged, 10)).map(({ change }) => change),
    [{ type: 'all-devices-of-tenant-deleted-v1', 'tenant-id': 'acme' }],
  );
  t.like(await http('GET', '/v1/tenants/acme'), { status: 200 });
  await http('POST', '/v1/devices/acme/d1');
  t.like(await http('GET', '/v1/devices/acme?isGateway=true'), { status: 404 });
  t.like(await http('DELETE', '/v1/tenants/other', undefined, { 'if-match': 'stale' }), { status: 412 });
  t.is(await store.devices.count('other'), 1200);
  t.like(await http('DELETE', '/v1/tenants/other'), { status: 204 });
  t.deepEqual(await left('other'), [0, 0, 0, 0]);
});

const CREDENTIALS = '/v1/credentials/acme/pump';
const refusals = [
  ['a form post', 400, /content-type/, 'POST', '/v1/tenants/a', '{}', { 'content-type': 'text/plain' }],
  ['broken JSON', 400, /not JSON/, 'POST', '/v1/tenants/a', '{"a":'],
  ['a wrong type', 400, /^enabled: expected boolean/, 'POST', '/v1/tenants/a', { enabled: 'no' }],
  ['an empty list of adapters', 400, /^adapters/, 'POST', '/v1/tenants/a', { adapters: [] }],
  ['a CA that is none', 400, /^trusted-ca\.0\.cert/, 'POST', '/v1/tenants/a', { 'trusted-ca': [{ cert: 'AA' }] }],
  ['an id that would name another address', 400, /not a tenant id/, 'POST', '/v1/tenants/a%2Fb'],
  ['a broken escape', 400, /escape/, 'POST', '/v1/tenants/%zz'],
  ['a secret without a password', 400, /pwd-plain/, 'PUT', CREDENTIALS, password('p', {})],
  ['a password that bcrypt would cut', 400, /72/, 'PUT', CREDENTIALS, password('p', { 'pwd-plain': 'x'.repeat(73) })],
  [
    'a costly hash',
    400,
    /cost/,
    'PUT',
    CREDENTIALS,
    password('p', { 'hash-function': 'bcrypt', 'pwd-hash': `$2a$31$${'a'.repeat(53)}` }),
  ],
  [
    'a hash of another length',
    400,
    /64 bytes/,
    'PUT',
    CREDENTIALS,
    password('p', { ...HASHED, 'hash-function': 'sha-512' }),
  ],
  ['a salt that is cut off', 400, /salt/, 'PUT', CREDENTIALS, password('p', { ...HASHED, salt: 'AQIDB' })],
  [
    'a malformed bcrypt hash',
    400,
    /not a bcrypt/,
    'PUT',
    CREDENTIALS,
    password('p', { 'hash-function': 'bcrypt', 'pwd-hash': `$2a$10$${'+'.repeat(53)}` }),
  ],
  ['a cert that is none', 400, /^cert/, 'PUT', CREDENTIALS, [{ type: 'x509-cert', cert: 'AA' }]],
  [
    'a limit that is text',
    400,
    /max-devices/,
    'POST',
    '/v1/tenants/a',
    { 'registration-limits': { 'max-devices': '1' } },
  ],
  ['deleting a device with an empty id', 400, /all devices/, 'DELETE', '/v1/devices/a/'],
  ['deleting with a filter', 400, /all devices/, 'DELETE', '/v1/devices/a?isGateway=true'],
  ['deleting a device with an empty id and a slash', 400, /not a device id/, 'DELETE', '/v1/devices/a//'],
  ['an id that would be cut at its #', 400, /%23/, 'DELETE', '/v1/devices/a#b/c'],
  ['an id that is too long', 400, /not a device id/, 'POST', `/v1/devices/a/${'x'.repeat(257)}`],
  ['a content type that is none', 400, /content-type/, 'POST', '/v1/tenants/a', '{}', { 'content-type': 'json' }],
  [
    'a huge body in chunks',
    413,
    /65536/,
    'POST',
    '/v1/tenants/a',
    ' '.repeat(66_000),
    { 'transfer-encoding': 'chunked' },
  ],
  ['a huge body', 413, /at most/, 'POST', '/v1/tenants/a', { ext: { filler: 'x'.repeat(66_000) } }],
  ['an unknown path', 404, /Use/, 'POST', '/v2/tenants/a'],
  ['an unknown method', 405, /GET/, 'PATCH', '/v1/tenants/a'],
  ['a web page', 403, /web pages/, 'POST', '/v1/tenants/a', undefined, { origin: 'https://example.org' }],
  ['a sandboxed frame', 403, /web pages/, 'POST', '/v1/tenants/a', undefined, { origin: 'null' }],
  ['an image tag', 403, /web pages/, 'GET', '/v1/tenants/a', undefined, { 'sec-fetch-site': 'cross-site' }],
  ['a rebound name', 401, /token/, 'POST', '/v1/tenants/a', undefined, { host: '127.0.0.1.example.org:28080' }],
];

for (const [title, status, message, ...request] of refusals) {
  test(`${title} is refused with ${status}`, async (t) => {
    const { http, store } = await registryInProcess(t);
    const reply = await http(...request);
    t.is(reply.status, status);
    t.regex(reply.body.error, message);
    t.is(await store.changes.latestId(), 0);
  });
}

test('with credentials, every request needs them, under any host name', async (t) => {
  const { http } = await registryInProcess(t, { login: { username: 'admin', password: 'right' } });
  const as = (login) => ({ host: 'registry.example', authorization: `Basic ${btoa(login)}` });
  t.like(await http('POST', '/v1/tenants/a'), { status: 401 });
  t.like(await http('POST', '/v1/tenants/a', {}, as('admin:wrong')), { status: 401 });
  t.like(await http('POST', '/v1/tenants/a', {}, as('admin:right')), { status: 201 });
});

test('ids of any length and with any character pass through the path', async (t) => {
  const { http } = await registryInProcess(t);
  for (const id of ['é'.repeat(256), '100%', '%2F', 'a#b?c;d', ':device', '*', '$&']) {
    const path = `/v1/devices/%24%26/${encodeURIComponent(id)}`;
    t.like(await http('POST', path), { status: 201, headers: { location: path }, body: { id } });
    t.like(await http('GET', `${path}/`), { status: 200, headers: { 'cache-control': 'no-store' } });
  }
});
