import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import test from 'ava';
import { Store } from '../../../../src/bundled/registry/store/store.ts';
import { secretFingerprint } from '../../../../src/pki/fingerprints.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';

const RELEASED = join(import.meta.dirname, '../../../fixtures/formats-1/registry.sqlite');
const TABLES = ['tenants', 'tenant_cas', 'devices', 'group_members', 'credentials', 'changes'];

/** As format 1 stored them: the management API wrote `enabled` into an adapter's entry, and an import did not. */
const TENANTS = {
  posted: { adapters: [{ enabled: true, type: 'hono-mqtt' }], 'registration-limits': { 'max-devices': 2 } },
  imported: { adapters: [{ type: 'hono-mqtt' }], 'registration-limits': { 'max-devices': 'none' } },
};
const DEVICES = {
  gw: { status: 'in repair' },
  a: { via: ['gw'], status: { 'auto-provisioned': true, note: 'mine' } },
  b: { via: ['gw'] },
};

const SECRETS = [{ 'pwd-hash': 'first' }, { 'pwd-hash': 'second' }];

async function upgraded(t) {
  const dataDirectory = scratchDirectory(t);
  cpSync(RELEASED, join(dataDirectory, 'registry.sqlite'));
  const database = new DatabaseSync(join(dataDirectory, 'registry.sqlite'));
  t.teardown(() => database.close());
  t.like(database.prepare('PRAGMA user_version').get(), { user_version: 1 });
  for (const [id, data] of Object.entries(TENANTS)) {
    database.prepare('INSERT INTO tenants VALUES (?, NULL, ?)').run(id, JSON.stringify(data));
  }
  const addDevice = database.prepare('INSERT INTO devices VALUES (?, ?, ?)');
  for (const [id, data] of Object.entries(DEVICES)) addDevice.run('posted', id, JSON.stringify(data));
  const deep = `{"via":["x"],"ext":${'['.repeat(2000)}${']'.repeat(2000)}}`;
  addDevice.run('imported', 'deep', deep);
  database.prepare('INSERT INTO tenants VALUES (?, NULL, ?)').run('deep', deep);
  const login = ['posted', 'a', 'hashed-password', 'a', JSON.stringify({ secrets: SECRETS })];
  database.prepare('INSERT INTO credentials VALUES (?, ?, ?, ?, ?)').run(...login);
  const released = ({ newest_secret: _, ...columns }) => columns;
  const rows = () => TABLES.map((table) => database.prepare(`SELECT * FROM ${table}`).all().map(released));
  const before = rows();
  const registry = await registryInProcess(t, { databaseUrl: undefined }, dataDirectory);
  t.deepEqual(rows(), before);
  const store = await Store.open({ dataDirectory }, 'command');
  t.teardown(() => store.close());
  return { ...registry, store };
}

test('the records of format 1 keep their meaning', async (t) => {
  const { http, api, store } = await upgraded(t);
  const getTenant = await api('tenant');
  for (const [id, { adapters }] of Object.entries(TENANTS)) {
    t.deepEqual((await getTenant('get', {}, { 'tenant-id': id })).body.adapters, adapters);
  }
  for (const [id, device] of Object.entries(DEVICES)) {
    const path = `/v1/devices/posted/${id}`;
    t.deepEqual((await http('GET', path)).body, { enabled: true, ...device });
    await http('PUT', path, { enabled: false });
  }
  t.is((await store.devices.get('posted', 'gw')).status, 'in repair');
  t.like((await store.devices.get('posted', 'a')).status, DEVICES.a.status);
  t.is(await store.devices.pendingEvent('posted', 'a'), undefined);
});

test('the records of format 1 are counted, found and limited', async (t) => {
  const { http } = await upgraded(t);
  const gateways = () => http('GET', '/v1/devices/posted?isGateway=true');
  t.like(await http('GET', '/v1/devices/posted'), { body: { total: 3 } });
  t.like(await http('GET', '/v1/devices/acme?isGateway=true'), { body: { total: 1, result: [{ id: 'hub' }] } });
  await http('DELETE', '/v1/devices/posted/a');
  t.like(await gateways(), { body: { total: 1, result: [{ id: 'gw' }] } });
  t.like(await http('POST', '/v1/devices/posted/c'), { status: 403 });
  await http('DELETE', '/v1/devices/posted/b');
  t.like(await gateways(), { status: 404 });
  t.like(await http('POST', '/v1/devices/imported/c', { ext: { n: 1 } }), { status: 201 });
  const parameters = new URLSearchParams({ filterJson: '{"field":"/ext/n","value":1}' });
  t.like(await http('GET', `/v1/devices/imported?${parameters}`), { body: { total: 1 } });
});

test('the older of two secrets of format 1 counts as old', async (t) => {
  const { http, store } = await upgraded(t);
  for (const [at, secret] of ['old', 'current'].entries()) {
    const login = { at, type: 'hashed-password', proof: secretFingerprint(SECRETS[at]) };
    const devices = [{ tenantId: 'posted', deviceId: 'a', seenAt: 1, login }];
    await store.deviceReports.add({ reporter: at, instance: 'adapter', sequence: 1, devices });
    t.like((await http('GET', `/v1/status/posted?secret=${secret}`)).body, { result: [{ 'last-login': { secret } }] });
  }
});
