// An import that is repeated, and an export that is imported.
import { readFileSync } from 'node:fs';
import test from 'ava';
import { parse } from 'csv-parse/sync';
import * as fc from 'fast-check';
import { cellValue } from '../../../../src/bundled/registry/import/csv-cells.ts';
import { textCell } from '../../../../src/bundled/registry/import/csv-writing.ts';
import { commandsInProcess } from '../../../support/registry-commands.ts';

const TENANT = 'DEFAULT_TENANT';
const FLEET = `device-id,auth-id,password,subject,via,enabled,ext.site,ext.floor,ext.firmware.version
hub,h1,s3cret,,,true,Hall 2,2,1.10
pump,,,"CN=pump, O=Acme",hub,false,,-1,
`;

function site(t) {
  const commands = commandsInProcess(t);
  const devices = () =>
    commands.stored(async (store) => {
      const all = await Array.fromAsync(store.devices.all(TENANT));
      return Object.fromEntries(all.map(([id, { status: _, ...device }, logins]) => [id, { ...device, logins }]));
    });
  /** Fails unless no row and no notification comes of it. */
  async function importUnchanged(...args) {
    const state = () =>
      commands.stored(async (store) => [
        await store.changes.latestId(),
        await Array.fromAsync(store.devices.all(TENANT)),
      ]);
    const before = await state();
    const { stdout, stderr } = await commands.run('device import', ...args);
    t.regex(stdout, /^Imported .*\nUnchanged: \d+$/, stderr);
    t.deepEqual(await state(), before);
  }
  return { ...commands, devices, importUnchanged };
}

test.serial('a row carries a subject and fields of ext, and leaves the other fields', async (t) => {
  const { run, file, devices } = site(t);
  await run('device add hub --set ext.owner=ops');
  t.like(await run('device import --hash sha-256', file('d.csv', FLEET)), { stderr: '' });
  const { hub, pump } = await devices();
  t.deepEqual(hub.ext, { owner: 'ops', site: 'Hall 2', floor: 2, firmware: { version: '1.10' } });
  t.like(pump, { ext: { floor: -1 }, logins: [{ type: 'x509-cert', 'auth-id': 'CN=pump,O=Acme' }] });
});

for (const hash of ['bcrypt', 'sha-256', 'sha-512']) {
  test.serial(`the same rows change nothing, with ${hash}`, async (t) => {
    const { run, file, importUnchanged } = site(t);
    const login = { 'device-id': 'j', type: 'hashed-password', 'auth-id': 'j', secrets: [{ 'pwd-plain': 'x' }] };
    const json = JSON.stringify({ tenant: TENANT, devices: [{ 'device-id': 'j' }], credentials: [login] });
    const files = [file('d.csv', FLEET), file('d.json', json)];
    await run('device import --hash', hash, ...files);
    await importUnchanged(...files, '--hash', hash);
    await importUnchanged(...files);
  });
}

test.serial('only a --hash that is given replaces a hash of another kind', async (t) => {
  const { run, file, devices } = site(t);
  for (const hash of ['sha-512', 'sha-256']) await run('device import --hash', hash, file('d.csv', FLEET));
  t.like((await devices()).hub.logins[0].secrets, [{ 'hash-function': 'sha-256' }]);
});

test.serial('a sync ends no rotation, and enables nothing', async (t) => {
  const { run, file, stored, devices, importUnchanged } = site(t);
  await run('device add hub --password old --hash sha-256');
  await run('device set hub --password new --hash sha-256 --keep-old 1d');
  await importUnchanged(file('d.csv', 'device-id,password,enabled\nhub,new,true'));
  const [login] = (await devices()).hub.logins;
  const secrets = [login.secrets[0], { ...login.secrets[1], enabled: false }];
  const certificate = { type: 'x509-cert', 'auth-id': 'CN=a', enabled: false, secrets: [{}] };
  await stored(({ credentials }) => credentials.put(TENANT, 'hub', [{ ...login, secrets }, certificate]));
  await importUnchanged(file('d.csv', 'device-id,password,subject\nhub,old,CN=a'));
  await run('device import', file('d.csv', 'device-id,subject\nhub,CN=b'));
  t.like((await devices()).hub.logins[1], { 'auth-id': 'CN=b', enabled: false });
});

const IDS = [
  '=1+1',
  '@SUM(A1)',
  '+49',
  '-',
  '007',
  '1e5',
  '4711',
  '2026-05-01',
  'MAR1',
  'true',
  'null',
  '#12',
  'Total',
];
const ODD_IDS = ['a,b', 'a"b', 'a|b', "'12", 'Pump 7', 'pümp', `=${'"&"x'.repeat(60)}`];
const EXT = {
  text: 'Hall 2',
  digits: '2',
  number: 2.5,
  long: 356938035643809,
  flag: false,
  word: 'TRUE',
  formula: '=cmd|calc!A1',
  nothing: null,
  empty: '',
  lines: 'a\r\nb',
  blank: ' a ',
  list: [1, 'a'],
  json: '{"a":1}',
  inner: { 'a.b': 1 },
  'dotted.key': 1,
};

test.serial('an export has no secret, changes nothing where it came from, and fills another registry', async (t) => {
  const [from, to] = [site(t), site(t)];
  const entries = [...IDS, ...ODD_IDS].map((id) => ({ 'device-id': id, data: { via: [id, 'hub'], ext: { id } } }));
  const devices = [...entries, { 'device-id': 'all', data: { ext: EXT } }];
  const json = from.file('d.json', JSON.stringify({ tenant: TENANT, devices }));
  await from.run('device import --hash sha-256', from.file('d.csv', FLEET), json);
  t.like(await from.run('device export', from.path('out.csv')), { stdout: 'Exported devices: 23' });
  const text = readFileSync(from.path('out.csv'), 'utf8');
  t.is(`${(await from.run('device export')).stdout}\n`, text);
  t.regex(text, /^\ufeffdevice-id,tenant,auth-id,subject,via,enabled,ext\.blank,.*,ext\n/);
  t.false(text.includes((await from.devices()).hub.logins[0].secrets[0]['pwd-hash']));
  await from.importUnchanged(from.path('out.csv'));
  t.regex((await from.run('device export', from.path('out.csv'))).stderr, /exists already/);

  t.regex(
    (await to.run('device import', from.path('out.csv'))).stderr,
    /^\S+ row \d+: The auth-id has no password[^\n]*$/,
  );
  const comparable = (all) =>
    Object.entries(all).map(([id, { enabled = true, via, ext, logins }]) => [
      [id, enabled, via, ext],
      logins.map((login) => login['auth-id']),
    ]);
  t.deepEqual(comparable(await to.devices()), comparable(await from.devices()));
  const cells = parse(text, { bom: true }).map(([id]) => id);
  for (const id of IDS.slice(0, -1)) t.true(cells.includes(`="${id}"`), id);
  for (const id of ['Pump 7', 'pümp', 'hub']) t.true(cells.includes(id), id);
});

test.serial('an export that a spreadsheet has saved changes nothing', async (t) => {
  const { run, file, importUnchanged } = site(t);
  await run('device add 007 --set ext.digits="2" --set ext.flag=true --set ext.number=1.5');
  await importUnchanged(file('d.csv', 'device-id;enabled;ext.digits;ext.flag;ext.number\r\n007;TRUE;2;TRUE;1,5\r\n'));
});

test.serial('an export stays narrow when each device has keys of its own, and keeps a missing gateway', async (t) => {
  const { run, file, path, importUnchanged } = site(t);
  const devices = Array.from({ length: 600 }, (_, at) => ({
    'device-id': `d${at}`,
    via: 'gone',
    ext: { [`k${at}`]: 1 },
  }));
  await run('device import', file('d.json', JSON.stringify({ tenant: TENANT, devices })));
  await run('device export', path('out.csv'));
  const rows = parse(readFileSync(path('out.csv')));
  t.deepEqual([rows.length, rows[0].length], [601, 107]);
  await importUnchanged(path('out.csv'));
});

test('any text reads back from its cell, and no cell can run', (t) => {
  const texts = fc.string({ unit: fc.constantFrom(...'"&=+-@ a1e.,#\t😀'), minLength: 1, maxLength: 300, size: 'max' });
  const isSafe = (cell) => /^[\p{L}\p{N}]/u.test(cell) || /^="([^"]|"")*"(&"([^"]|"")*")*$/.test(cell);
  const holds = (text) => cellValue('id', textCell(text)) === text && isSafe(textCell(text));
  t.notThrows(() => fc.assert(fc.property(texts, holds), { seed: 1, numRuns: 500 }));
});

for (const [text, message] of [
  ['device-id,subject\na,/O=Acme/CN=a', /row 2: subject: expected a subject as in CN=pump/],
  ['device-id,subject\na,CN=x\nb,CN=x', /row 3: The auth-id "CN=x" belongs to device "a"/],
  ['device-id,subject\na,pump-7', /row 2: The subject is no name such as/],
  ['device-id,ext.\na,1', /row 1: The column "ext\." must name a field/],
  ['device-id,ext.a,ext.a\na,1,2', /row 1: Two columns are ext\.a/],
  ['device-id,ext\na,12', /row 2: The column ext takes a JSON object/],
  ['device-id,ext.imei\na,3.56938E+14', /row 2: The ext\.imei is a number that a spreadsheet has rounded/],
]) {
  test.serial(`an import says ${message}`, async (t) => {
    const { run, file } = site(t);
    t.regex((await run('device import', file('d.csv', text))).stderr, message);
  });
}
