import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import test from 'ava';
import { backUp, restore } from '../../../../src/bundled/registry/backup/backup.ts';
import { readBackup, writeBackup } from '../../../../src/bundled/registry/backup/file.ts';
import { tablesWhere } from '../../../../src/bundled/registry/store/schema.ts';
import { withStore } from '../../../../src/bundled/registry/store/store.ts';
import { CHANGES_MISSED, feedAddress } from '../../../../src/util/change-feed.ts';
import { registryInProcess, scratchStore } from '../../../support/bundled-registry.ts';
import { runMooring } from '../../../support/run-mooring.ts';
import { scratchDirectory } from '../../../support/scratch-directory.ts';
import { until } from '../../../support/until.ts';

const FIXTURES = join(import.meta.dirname, '../../../fixtures');
const RELEASED = join(FIXTURES, 'formats-3/registry.backup');
const ODD = 'a\0\x01\u2028"\\\n😀';

async function contentOf({ db }) {
  const rowsOf = async (table) => (await db.selectFrom(table).selectAll().execute()).map((row) => JSON.stringify(row));
  const tables = tablesWhere(({ inBackup }) => inBackup);
  return Array.fromAsync(tables, async (table) => [table, (await rowsOf(table)).sort()]);
}

/** With the released backup's records, and many more. */
async function filled(t) {
  const scratch = await scratchStore(t);
  await restore(scratch.store, RELEASED, false);
  const ids = Array.from({ length: 1200 }, (_, n) => `d${n}`);
  await scratch.store.devices.edit('many', ids, (batch) => {
    for (const id of ids) batch.put(id, { via: [ODD], memberOf: [ODD], ext: { [ODD]: ODD } });
  });
  return { ...scratch, path: join(scratchDirectory(t), 'backup') };
}

test('a released backup restores whole', async (t) => {
  const { store, http, api } = await registryInProcess(t);
  await restore(store, RELEASED, false);
  t.like((await http('GET', '/v1/tenants/acme')).body, { alias: 'short', defaults: { site: 'north' } });
  t.like((await http('GET', '/v1/devices/acme?isGateway=true')).body, { total: 1, result: [{ id: 'hub' }] });
  t.like(await http('POST', '/v1/devices/acme/fifth'), { status: 403 });
  const login = { type: 'hashed-password', 'auth-id': 'pump' };
  t.like(await (await api('credentials/acme'))('get', {}, login), { body: { 'device-id': 'pump' } });
  t.like((await store.lastGateways.of('acme', ['pump'])).get('pump'), { gateway: 'hub' });
});

test('a restored store has every row of the one that was copied', async (t) => {
  const [{ store, path }, { store: target }] = [await filled(t), await scratchStore(t)];
  t.like(await backUp(store, path), { devices: 1204 });
  await restore(target, path, false);
  t.deepEqual(await contentOf(target), await contentOf(store));
  t.is(statSync(path).mode & 0o777, 0o600);
});

for (const format of [1, 2]) {
  test(`a file of format ${format} moves whole through a backup`, async (t) => {
    const [dataDirectory, { store }] = [scratchDirectory(t), await scratchStore(t)];
    cpSync(join(FIXTURES, `formats-${format}/registry.sqlite`), join(dataDirectory, 'registry.sqlite'));
    const path = join(dataDirectory, 'backup');
    const content = await withStore({ dataDirectory }, (old) => backUp(old, path).then(() => contentOf(old)));
    await restore(store, path, false);
    t.deepEqual(await contentOf(store), content);
    t.truthy(await store.devices.get('acme', 'hub'));
  });
}

test('bytes stay bytes', async (t) => {
  const path = join(scratchDirectory(t), 'backup');
  const rows = [['table', { bytes: Buffer.of(0, 255), text: ODD, none: null, number: 2 ** 53 - 1 }]];
  await writeBackup(path, rows);
  t.deepEqual(await Array.fromAsync(readBackup(path)), rows);
});

test('a backup has the data of one moment', async (t) => {
  const [{ store, path }, { store: target }] = [await filled(t), await scratchStore(t)];
  let isDone = false;
  const copying = backUp(store, path).finally(() => (isDone = true));
  for (let n = 0; !isDone; n++) {
    await store.write(async () => {
      await store.tenants.put(`t${n}`, {});
      await store.credentials.put('pairs', `t${n}`, [{ type: 'psk', 'auth-id': `t${n}`, secrets: [] }]);
    });
    await new Promise(setImmediate);
  }
  await copying;
  await restore(target, path, false);
  const owners = await target.db.selectFrom('credentials').select('device').where('tenant', '=', 'pairs').execute();
  const tenants = (await target.tenants.ids()).filter((id) => /^t\d/.test(id));
  t.deepEqual(owners.map(({ device }) => device).sort(), tenants);
});

test('a file that is damaged, cut or no backup restores nothing', async (t) => {
  const { store, path, file } = await filled(t);
  await backUp(store, path);
  await store.devices.put('acme', 'hub', { enabled: false });
  const [before, bytes] = [await contentOf(store), readFileSync(path)];
  const lines = gunzipSync(bytes).toString().trimEnd().split('\n');
  const places = [1, 12, bytes.length >> 1, bytes.length - 9, bytes.length - 5, bytes.length - 1];
  const damaged = [
    ...places.map((at) => bytes.subarray(0, at)),
    ...places.map((at) => bytes.with(at, bytes[at] ^ 0x55)),
    ...[lines.slice(0, -1), lines.toSpliced(9, 1), lines.toSpliced(9, 1, lines[8]), ['{}']].map((some) =>
      gzipSync(`${some.join('\n')}\n`),
    ),
    '',
    'SQLite format 3',
  ];
  for (const content of damaged) {
    await t.throwsAsync(restore(store, file('bad', content), true), { name: 'UserError', message: /\/bad\b/ });
  }
  const newer = file('newer', gzipSync('{"format":"mooring-backup","version":1000}\n{"rows":0}\n'));
  await t.throwsAsync(restore(store, newer, true), { message: /newer Mooring/ });
  await t.throwsAsync(restore(store, `${path}.absent`, true), { message: /no such file/ });
  t.deepEqual(await contentOf(store), before);
});

test('a backup replaces only a backup, and never by nothing', async (t) => {
  const [{ store, path, file }, empty] = [await filled(t), await scratchStore(t)];
  await backUp(store, path);
  await backUp(store, path);
  await t.throwsAsync(backUp(empty.store, path), { message: /nothing to back up/ });
  await t.throwsAsync(backUp(store, file('notes', 'mine')), { message: /is not a backup/ });
  await t.throwsAsync(backUp(store, join(path, '../absent/backup')), { message: /no such folder/ });
  t.deepEqual(readdirSync(join(path, '..')), ['backup']);
});

test('a restore over data needs --force, and makes the adapters of a running registry ask again', async (t) => {
  const { store, flags, receiver } = await registryInProcess(t);
  const run = (...args) => runMooring(t, [...args, ...flags]).ended;
  const path = join(scratchDirectory(t), 'backup');
  await store.devices.put('acme', 'old', {});
  t.like(await run('backup', path), { code: 0, stdout: 'Saved tenants: 0, devices: 1, credentials: 0\n' });
  await store.devices.put('acme', 'new', {});
  const feed = await receiver(feedAddress(await store.changes.latest()));
  t.regex((await run('restore', path)).stderr, /add --force/);
  t.truthy(await store.devices.get('acme', 'new'));
  t.like(await run('restore', path, '--force'), { code: 0 });
  t.is(await store.devices.get('acme', 'new'), undefined);
  t.is((await until(() => feed.received[0])).message.subject, CHANGES_MISSED);
});
