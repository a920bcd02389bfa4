import test from 'ava';
import { tablesWhere } from '../../../../src/bundled/registry/store/schema.ts';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';

test('every table is declared, so that none is left out of backups by mistake', async (t) => {
  const { store, location } = await scratchStore(t);
  const tables = await store.db.introspection.getTables();
  const own = tables.filter(({ schema }) => schema === undefined || location.databaseUrl.endsWith(schema));
  const names = own.map(({ name }) => name).filter((name) => !['continuity', 'mooring_format'].includes(name));
  t.deepEqual(names.sort(), tablesWhere(() => true).sort());
});

test('a write is seen by nobody else until it ends, and not at all if it fails', async (t) => {
  const { store } = await scratchStore(t);
  const [written, end] = [Promise.withResolvers(), Promise.withResolvers()];
  const write = store.write(async () => {
    await store.devices.put('T', 'd', {});
    written.resolve(await store.devices.get('T', 'd'));
    await end.promise;
  });
  t.truthy(await written.promise);
  t.is(await store.devices.get('T', 'd'), undefined);
  end.reject(new Error('no'));
  await t.throwsAsync(write, { message: 'no' });
  t.deepEqual([await store.devices.count('T'), await store.changes.latestId()], [0, 0]);
});

test('nothing is changed without the lock for it', async (t) => {
  const { store } = await scratchStore(t);
  const message = /lock|outside a write/;
  for (const work of [() => store.devices.put('other', 'd', {}), () => store.tenants.put('T', {})]) {
    await t.throwsAsync(store.write(work, { tenant: 'T' }), { message });
  }
  await t.throwsAsync(store.db.deleteFrom('devices').execute(), { message });
});

test('ids are in the order of their code points', async (t) => {
  const { store, http } = await registryInProcess(t);
  const ids = ['-', 'B', 'Z', '_', 'a', 'a b', 'a-1', 'a1', 'ä', '\uff21', '😀'];
  for (const id of ids.toReversed()) await store.devices.put('T', id, { ext: { name: id } });
  t.deepEqual(await Array.fromAsync(store.devices.all('T'), ([id]) => id), ids);
  const { body } = await http('GET', `/v1/devices/T?${new URLSearchParams({ sortJson: '{"field":"/ext/name"}' })}`);
  t.deepEqual(
    body.result.map(({ id }) => id),
    ids,
  );
});

test('NUL and half a surrogate pair are text like any other', async (t) => {
  const { http, api } = await registryInProcess(t);
  const ext = { kind: 'pump', nul: 'a\0b', half: '\ud800', escape: '\\u0000' };
  await http('POST', '/v1/devices/T/gw', { memberOf: ['g\0', '\ud800', '\ud801'] });
  await http('POST', '/v1/devices/T/d', { viaGroups: ['g\0'], ext });
  await http('POST', '/v1/devices/T/e', { viaGroups: ['g', 'g\x01\x01'] });
  await http('PUT', '/v1/credentials/T/d', [{ type: 'own\0\x01', 'auth-id': 'a' }]);
  t.like(await http('GET', '/v1/credentials/T/d'), { body: [{ type: 'own\0\x01' }] });
  const [assert, get] = [await api('registration/T'), await api('credentials/T')];
  t.like(await assert('assert', { device_id: 'd', gateway_id: 'gw' }), { status: 200 });
  t.like(await assert('assert', { device_id: 'e', gateway_id: 'gw' }), { status: 403 });
  t.like(await assert('assert', { device_id: 'd\0' }), { status: 404 });
  const statuses = ['a', 'a\0', '\ud800'].map((id) => get('get', {}, { type: 'own\0\x01', 'auth-id': id }));
  t.like(await Promise.all(statuses), [{ status: 200 }, { status: 404 }, { status: 404 }]);
  for (const [name, value] of Object.entries({ kind: 'pump', nul: 'a?b', half: '?', escape: '\\u0000' })) {
    const parameters = new URLSearchParams({ filterJson: JSON.stringify({ field: `/ext/${name}`, value }) });
    t.like(await http('GET', `/v1/devices/T?${parameters}`), { body: { total: 1, result: [{ ext }] } }, name);
  }
});

test('lookups that come together each get their own answer', async (t) => {
  const { store } = await scratchStore(t);
  const keys = ['A', 'B'].flatMap((tenant) => ['x', 'y', 'NULL', '{"a",\\}'].map((id) => [tenant, id]));
  const stored = keys.filter((_, at) => at % 3 > 0);
  for (const [tenant, id] of stored) await store.devices.put(tenant, id, { ext: { key: [tenant, id] } });
  const found = await Promise.all([...keys, ...keys].map((key) => store.devices.get(...key)));
  t.deepEqual(
    found.map((device) => device?.ext.key),
    [...keys, ...keys].map((key) => (stored.includes(key) ? key : undefined)),
  );
});
