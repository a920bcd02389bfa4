import { once } from 'node:events';
import { request } from 'node:http';
import { join } from 'node:path';
import test from 'ava';
import { backUp, restore } from '../../../../src/bundled/registry/backup/backup.ts';
import { guardRoutes } from '../../../../src/bundled/registry/routes/guard.ts';
import { createHttpApp } from '../../../../src/util/http-server.ts';
import { managementClient, registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';
import { issue } from '../../../support/pki.ts';
import { until } from '../../../support/until.ts';

const bearer = (token) => ({ authorization: `Bearer ${token}` });
const password = (authId) => [{ type: 'hashed-password', 'auth-id': authId, secrets: [{ 'pwd-plain': 'pw' }] }];

/** The tenants acme and acme2, each with a pump behind a gateway. The operator is trusted on loopback. */
async function twoTenants(t, isReadOnly = false) {
  const registry = await registryInProcess(t);
  const { http, store } = registry;
  for (const tenant of ['acme', 'acme2']) {
    await http('POST', `/v1/tenants/${tenant}`);
    await http('POST', `/v1/devices/${tenant}/hub-of-${tenant}`, { memberOf: ['hubs'] });
    await http('POST', `/v1/devices/${tenant}/pump`, { via: [`hub-of-${tenant}`], ext: { owner: tenant } });
  }
  const token = await store.tokens.add('acme', 'app', isReadOnly);
  return { ...registry, token, asTenant: (method, path, body) => http(method, path, body, bearer(token)) };
}

test("a token manages its tenant's devices and credentials", async (t) => {
  const { asTenant, http, token } = await twoTenants(t);
  for (const [status, ...step] of [
    [201, 'POST', '/v1/devices/acme'],
    [201, 'POST', '/v1/devices/acme/valve'],
    [204, 'PUT', '/v1/devices/acme/valve', { enabled: false }],
    [204, 'PUT', '/v1/credentials/acme/valve', password('v')],
    [200, 'GET', '/v1/credentials/acme/valve'],
    [200, 'GET', '/v1/devices/%61cme/valve/'],
    [200, 'GET', '/v1/devices/acme'],
    [204, 'DELETE', '/v1/devices/acme/valve'],
    [404, 'GET', '/v1/devices/acme/valve'],
    [204, 'DELETE', '/v1/devices/acme'],
  ]) {
    t.is((await asTenant(...step)).status, status, step.join(' '));
  }
  t.like(await http('GET', '/v1/devices/acme2'), { body: { total: 2 } });
  const basic = { authorization: `Basic ${btoa(`anyone:${token}`)}` };
  t.like(await http('POST', '/v1/devices/acme/a', {}, basic), { status: 201 });
  t.like(await http('POST', '/v1/devices/acme2/a', {}, basic), { status: 403 });
});

test('anything else gets the same 403, whether or not it exists, and changes nothing', async (t) => {
  const { asTenant, http, store } = await twoTenants(t);
  const changes = await store.changes.latestId();
  const { paths } = (await http('GET', '/v1/openapi.json')).body;
  const tenants = ['acme2', 'nobody', 'ACME', 'acme%2F..%2Facme2', 'acme%00', 'acme%20', '*'];
  const targets = Object.keys(paths).flatMap((path) =>
    [...tenants, ...(/^\/v1\/tenants/.test(path) ? ['acme'] : [])].flatMap((tenant) =>
      ['pump', 'none'].map((device) => path.replace('{tenant}', tenant).replace(/\{\w+\}/, device)),
    ),
  );
  const answers = new Set();
  for (const target of new Set([...targets, '/', '/v1/new/acme', '/v1/devices/acme/../acme2/pump'])) {
    for (const method of ['GET', 'POST', 'PUT', 'DELETE', 'PATCH']) {
      const { status, text } = await asTenant(method, `${target}?tenant=acme`);
      answers.add(`${status} ${text}`);
    }
  }
  t.deepEqual([...answers], ['403 {"error":"This token reaches only the devices of tenant \\"acme\\""}']);
  t.is(await store.changes.latestId(), changes);
});

test('a read-only token only reads', async (t) => {
  const { asTenant, store } = await twoTenants(t, true);
  const changes = await store.changes.latestId();
  for (const path of ['/v1/devices/acme', '/v1/devices/acme/pump', '/v1/credentials/acme/pump']) {
    t.like(await asTenant('GET', path), { status: 200 });
    for (const method of ['POST', 'PUT', 'DELETE']) t.like(await asTenant(method, path), { status: 403 });
  }
  t.like(await asTenant('GET', '/v1/devices/acme2/pump'), { status: 403 });
  t.is(await store.changes.latestId(), changes);
});

test("a search finds nothing of another tenant's", async (t) => {
  const { asTenant, http } = await twoTenants(t);
  await http('POST', '/v1/devices/acme2/secret', { via: ['pump'] });
  const ids = async (query) =>
    (await asTenant('GET', `/v1/devices/acme?${new URLSearchParams(query)}`)).body.result?.map(({ id }) => id);
  const filter = (field, value) => ({ filterJson: JSON.stringify({ field, value }) });
  t.deepEqual(await ids({ tenant: 'acme2', ...filter('/id', '*') }), ['hub-of-acme', 'pump']);
  t.deepEqual(await ids({ isGateway: 'true' }), ['hub-of-acme']);
  t.deepEqual(await ids(filter('/enabled', true)), ['hub-of-acme', 'pump']);
  for (const [field, value] of [
    ['/id', 'secret'],
    ['/ext/owner', 'acme2'],
    ['/tenant', 'acme2'],
    ['/id', "' OR ''='"],
  ]) {
    t.is(await ids(filter(field, value)), undefined);
  }
});

test("names that another tenant uses neither clash nor give a right to that tenant's devices", async (t) => {
  const { asTenant, http, api } = await twoTenants(t);
  const certificate = [{ type: 'x509-cert', cert: issue([{ CN: 'pump' }]).der.toString('base64') }];
  await http('PUT', '/v1/credentials/acme2/pump', [...password('p'), ...certificate]);
  t.like(await asTenant('POST', '/v1/devices/acme/mine', { via: ['hub-of-acme2'], memberOf: ['hubs'] }), {
    status: 201,
  });
  const copies = [...password('p'), ...certificate].map((one) => ({ ...one, 'device-id': 'pump' }));
  t.like(await asTenant('PUT', '/v1/credentials/acme/mine', copies), { status: 204 });
  t.like(await asTenant('PUT', '/v1/credentials/acme/mine', password('p@acme2')), { status: 400 });
  await http('PUT', '/v1/devices/acme2/pump', { viaGroups: ['hubs'] });

  const assertion = await (await api('registration/acme2'))('assert', { device_id: 'pump', gateway_id: 'mine' });
  t.is(assertion.status, 403);
  for (const [tenant, owner] of [
    ['acme', 'mine'],
    ['acme2', 'pump'],
  ]) {
    const lookUp = await api(`credentials/${tenant}`);
    for (const query of [
      { type: 'hashed-password', 'auth-id': 'p' },
      { type: 'x509-cert', 'auth-id': 'CN=pump' },
    ]) {
      t.is((await lookUp('get', {}, query)).body['device-id'], owner);
    }
  }
});

test("a token cannot escape its tenant's limits, or have messages name another tenant", async (t) => {
  const { asTenant, http } = await twoTenants(t);
  await http('PUT', '/v1/tenants/acme', { 'registration-limits': { 'max-devices': 3 } });
  t.like(await asTenant('PUT', '/v1/credentials/acme/none', password('n')), { status: 404 });
  const defaults = { tenant_id: 'acme2' };
  t.like(await asTenant('POST', '/v1/devices/acme/third', { defaults }), { status: 403 });
  t.like(await asTenant('PUT', '/v1/devices/acme/pump', { defaults }), { status: 403 });
  await http('PUT', '/v1/devices/acme/pump', { defaults });
  t.like(await asTenant('PUT', '/v1/devices/acme/pump', { defaults: { ...defaults, floor: 2 } }), { status: 204 });
  t.like(await asTenant('POST', '/v1/devices/acme/third'), { status: 201 });
  t.like(await asTenant('POST', '/v1/devices/acme/fourth'), { status: 403 });
});

test('a token that is removed, or whose tenant is, is refused even where the operator needs none', async (t) => {
  const { asTenant, http, store, token } = await twoTenants(t);
  const second = await store.tokens.add('acme', 'second', false);
  await store.tokens.remove(await store.tokens.find(token));
  t.like(await asTenant('GET', '/v1/devices/acme'), { status: 401 });
  t.like(await http('GET', '/v1/devices/acme', undefined, bearer(second)), { status: 200 });
  await http('DELETE', '/v1/tenants/acme');
  await http('POST', '/v1/tenants/acme');
  t.like(await http('GET', '/v1/devices/acme', undefined, bearer(second)), { status: 401 });
});

test('a token survives a backup with its limits, and works beside a configured login', async (t) => {
  const { store, token, dataDirectory } = await twoTenants(t, true);
  const target = await registryInProcess(t, { login: { username: 'admin', password: 'right' } });
  const path = join(dataDirectory, 'backup');
  await backUp(store, path);
  await restore(target.store, path, false);
  t.like(await target.http('GET', '/v1/devices/acme/pump', undefined, bearer(token)), { status: 200 });
  t.like(await target.http('DELETE', '/v1/devices/acme/pump', undefined, bearer(token)), { status: 403 });
});

/** A server with the registry's guard and routes of the test's own, whose handlers wait for `finish`. */
async function laterRoutes(t) {
  const { store } = await scratchStore(t);
  const tokens = {
    acme: await store.tokens.add('acme', 'app', false),
    other: await store.tokens.add('other', 'app', false),
  };
  const app = createHttpApp({ unknownPath: 'none', onFault: String, forceCloseConnections: true });
  const { promise: finished, resolve: finish } = Promise.withResolvers();
  const seen = { admitted: 0, handled: 0 };
  const handler = () => ++seen.handled && finished.then(() => ({}));
  guardRoutes(app, { token: 'operator' }, store);
  app.addHook('onRequest', async () => void seen.admitted++);
  app.get('/closed/:tenant', handler);
  app.get('/nameless', { config: { forTenants: true } }, handler);
  app.route({ method: ['GET', 'POST'], url: '/open/:tenant', config: { forTenants: true }, handler });
  await app.listen({ host: '127.0.0.1', port: 0 });
  t.teardown(() => app.close());
  const { port } = app.server.address();
  const get = (path, token) => managementClient(port)('GET', path, undefined, bearer(token));
  const remove = async (token) => store.tokens.remove(await store.tokens.find(token));
  return { store, tokens, port, get, seen, finish, remove };
}

test('a route is closed to tenants until it says otherwise, and names a tenant', async (t) => {
  const { get, tokens, finish } = await laterRoutes(t);
  finish();
  for (const [path, status] of [
    ['/closed/acme', 403],
    ['/nameless', 403],
    ['/open/acme', 200],
  ]) {
    t.like(await get(path, tokens.acme), { status });
    t.like(await get(path, 'operator'), { status: 200 });
  }
});

test("one tenant's requests leave room for the others'", async (t) => {
  const { get, tokens, seen, finish } = await laterRoutes(t);
  const held = Array.from({ length: 64 }, () => get('/open/acme', tokens.acme));
  await until(() => seen.handled === 64);
  t.like(await get('/open/acme', tokens.acme), { status: 429 });
  held.push(get('/open/other', tokens.other));
  await until(() => seen.handled === 65);
  finish();
  t.true((await Promise.all(held)).every(({ status }) => status === 200));
  t.like(await get('/open/acme', tokens.acme), { status: 200 });
});

test('removing a token ends its request that waits, and one whose body is still to come', async (t) => {
  const { get, tokens, seen, finish, remove, port } = await laterRoutes(t);
  const [ended, kept] = [t.throwsAsync(get('/open/acme', tokens.acme)), get('/open/other', tokens.other)];
  const headers = { ...bearer(tokens.acme), 'content-type': 'application/json' };
  const slow = request({ host: '127.0.0.1', port, method: 'POST', path: '/open/acme', headers, agent: false });
  slow.write('{');
  await until(() => seen.admitted === 3 && seen.handled === 2);
  await remove(tokens.acme);
  t.like(await ended, { code: 'ECONNRESET' });
  t.like((await once(slow.end('}'), 'response'))[0], { statusCode: 401 });
  finish();
  t.like(await kept, { status: 200 });
  t.is(seen.handled, 2);
});

test('while the store fails, a token opens nothing, and its caller is not told why', async (t) => {
  const { get, tokens, seen, store } = await laterRoutes(t);
  const ended = t.throwsAsync(get('/open/acme', tokens.acme));
  await until(() => seen.handled === 1);
  await store.write(() => store.db.schema.dropTable('tokens').execute());
  await ended;
  const error = 'The token cannot be checked now: try again later';
  t.like(await get('/open/acme', tokens.acme), { status: 503, body: { error } });
});
