// Generated passwords, and the change from one password to the next.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import test from 'ava';
import { parse } from 'csv-parse/sync';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { scratchStore } from '../../../support/bundled-registry.ts';
import { commandsInProcess } from '../../../support/registry-commands.ts';

const TENANT = 'DEFAULT_TENANT';
const HOUR_MS = 3_600_000;
const FLEET = 'device-id,auth-id,password,subject,via\na,,,,\nb,login,,,a\nown,,mine,,\ncert,,,CN=c,\nedge,,,,a\n';

const rowsOf = (path) => parse(readFileSync(path), { columns: true, bom: true });
const isHashOf = (password) => (secret) =>
  secret['hash-function'] === 'sha-256' &&
  secret['pwd-hash'] === createHash('sha256').update(secret.salt, 'base64').update(password).digest('base64');

function site(t) {
  const commands = commandsInProcess(t);
  const secretsOf = (authId) =>
    commands.stored(async ({ credentials }) => (await credentials.find(TENANT, 'hashed-password', authId))?.secrets);
  /** For how many more hours each password is valid: Infinity without an end, and undefined if it is not stored. */
  async function hoursLeft(authId, ...passwords) {
    const secrets = await secretsOf(authId);
    return passwords.map((password) => {
      const secret = secrets.find(isHashOf(password));
      const end = secret?.['not-after'] ? Date.parse(secret['not-after']) : Number.POSITIVE_INFINITY;
      return secret && Math.abs(Math.round((end - Date.now()) / HOUR_MS));
    });
  }
  return { ...commands, secretsOf, hoursLeft };
}

test.serial('add and set print a generated password once, and store its salted digest', async (t) => {
  const { run, hoursLeft } = site(t);
  const { stdout } = await run('device add pump --generate-password --auth-id p1');
  const [, first] = /^pump {2}enabled {2}username=p1@DEFAULT_TENANT {2}password=([a-z][a-z2-9]{25})$/.exec(stdout);
  t.deepEqual(await hoursLeft('p1', first), [Infinity]);
  const { password } = JSON.parse((await run('device set pump --generate-password --json')).stdout);
  t.deepEqual(await hoursLeft('p1', first, password), [undefined, Infinity]);
  t.like(await run('device add pump --generate-password'), { code: 1, stdout: '' });
  for (const line of ['device list', 'device export']) t.notRegex((await run(line)).stdout, new RegExp(password));
});

test.serial('an old password stays for the given time, which is never extended', async (t) => {
  const { run, hoursLeft } = site(t);
  const set = (line) => run(`device set pump --hash sha-256 ${line}`);
  await run('device add pump --password one --hash sha-256');
  t.regex((await set('--password two --keep-old 2h')).stdout, /old-password-until=20/);
  await set('--password three --keep-old 1d');
  t.deepEqual(await hoursLeft('pump', 'one', 'two', 'three'), [2, 24, Infinity]);
  t.regex((await set('--password four --auth-id other --keep-old 1d')).stderr, /when the auth-id changes/);
  t.notRegex((await set('--keep-old 0')).stdout, /old-password/);
  t.deepEqual(await hoursLeft('pump', 'one', 'two', 'three'), [0, 0, Infinity]);
  await set('--password four --keep-old 1h');
  t.deepEqual(await hoursLeft('pump', 'one', 'two', 'three', 'four'), [undefined, undefined, 1, Infinity]);
  for (let count = 3; count <= 10; count++) t.like(await set(`--password p${count} --keep-old 1h`), { code: 0 });
  t.regex((await set('--password p11 --keep-old 1h')).stderr, /can have 10 passwords/);
});

const jsonWith = (password) =>
  JSON.stringify({
    tenant: TENANT,
    credentials: [{ 'device-id': 'a', type: 'hashed-password', 'auth-id': 'a', secrets: [{ 'pwd-plain': password }] }],
  });

for (const [name, textWith] of [
  ['a.csv', (password) => `device-id,password\na,${password}`],
  ['a.json', jsonWith],
]) {
  test.serial(`${name} rotates a password, and changes nothing when it is imported again`, async (t) => {
    const { run, file, hoursLeft } = site(t);
    await run('device add a --password one --hash sha-256');
    const rotate = () => run('device import --hash sha-256 --keep-old 3h', file(name, textWith('two')));
    t.regex((await rotate()).stdout, /changed hashed-password "a"$/);
    t.regex((await rotate()).stdout, /Unchanged: 1$/);
    t.deepEqual(await hoursLeft('a', 'one', 'two'), [3, Infinity]);
    await run('device import --hash sha-256 --keep-old 1h', file(name, textWith('one')));
    t.deepEqual(await hoursLeft('a', 'one', 'two'), [Infinity, 1]);
  });
}

test.serial('an import generates passwords for the devices that need one, in a private file', async (t) => {
  const { run, file, path, hoursLeft } = site(t);
  const generate = (name, ...more) =>
    run('device import', file('d.csv', FLEET), '--generate-passwords', path(name), ...more);
  t.regex((await generate('dry.csv', '--dry-run')).stdout, /Generated passwords: 2/);
  t.like(await generate('1.csv'), { stderr: '' });
  t.is(statSync(path('1.csv')).mode & 0o777, 0o600);
  const [a, b, ...others] = rowsOf(path('1.csv'));
  t.like([a, b, others.length], [{ 'device-id': 'a', tenant: TENANT }, { 'device-id': 'b', 'auth-id': 'login' }, 0]);
  t.not(a.password, b.password);
  t.is((await run('device import', path('1.csv'))).stdout, 'Imported devices: 2\nUnchanged: 2');
  t.regex((await generate('2.csv')).stdout, /Unchanged: 5\nNo device needs a password/);
  t.deepEqual([existsSync(path('dry.csv')), existsSync(path('2.csv'))], [false, false]);

  t.regex((await generate('3.csv', '--rotate', '--keep-old', '2d')).stdout, /Unchanged: 3\n.*: 2, replacing 2,/);
  t.deepEqual(await hoursLeft('login', b.password, rowsOf(path('3.csv'))[1].password), [48, Infinity]);
});

test.serial('no password is generated for a device that another file of the import gives one', async (t) => {
  const { run, file, path, hoursLeft } = site(t);
  const files = [file('1.csv', 'device-id\na\nb'), file('2.csv', 'device-id\nb'), file('a.json', jsonWith('given'))];
  await run('device import --hash sha-256 --rotate --keep-old 0 --generate-passwords', path('out.csv'), ...files);
  const [b, another] = rowsOf(path('out.csv'));
  t.is(another, undefined);
  t.deepEqual([await hoursLeft('a', 'given'), await hoursLeft('b', b.password)], [[Infinity], [Infinity]]);
});

test.serial('an import that cannot hand its passwords out stores none, and a faulty one writes no file', async (t) => {
  const { run, file, path } = site(t);
  const generate = (target, text = 'device-id\na') =>
    run('device import', file('d.csv', text), '--generate-passwords', target);
  symlinkSync(path('elsewhere'), path('link.csv'));
  t.regex((await generate(file('old.csv', 'precious'))).stderr, /old\.csv exists already/);
  t.regex((await generate(path('link.csv'))).stderr, /link\.csv exists already/);
  t.regex((await generate(path('absent/new.csv'))).stderr, /there is no such folder/);
  t.regex((await generate(path('new.csv'), 'device-id\na\nb@c')).stderr, /row 3: .* could never log in/);
  t.regex((await generate(path('new.csv'), 'device-id,auth-id\na,b\nb,')).stderr, /row 3: .* belongs to device "a"/);
  t.deepEqual([readFileSync(path('old.csv'), 'utf8'), existsSync(path('new.csv'))], ['precious', false]);
  t.is((await run('device list')).stdout, '');
});

test.serial('a file that appears during the import is not replaced', async (t) => {
  const { store, file, dataDirectory } = await scratchStore(t);
  const generation = { file: `${dataDirectory}/new.csv` };
  const progress = (step) => step === 'Writing' && writeFileSync(generation.file, 'precious');
  const imported = importFiles(store, [file('d.csv', 'device-id\na')], { generation, progress });
  await t.throwsAsync(imported, { message: /exists already/ });
  t.deepEqual([readFileSync(generation.file, 'utf8'), await store.devices.count(TENANT)], ['precious', 0]);
});

test.serial('the file is whole before the commit, and stores its passwords if that has failed', async (t) => {
  const { store, file, dataDirectory } = await scratchStore(t);
  const generation = { file: `${dataDirectory}/new.csv` };
  const progress = (step) =>
    step === 'Writing' && store.session.transaction.beforeCommit.push(() => Promise.reject(new Error('disk full')));
  const imported = importFiles(store, [file('d.csv', 'device-id\n=a')], { generation, progress });
  await t.throwsAsync(imported, { message: /new\.csv may not be stored \(disk full\)\. Keep it/ });
  t.is(await store.devices.count(TENANT), 0);
  await importFiles(store, [generation.file], { hashFunction: 'sha-256' });
  const { secrets } = await store.credentials.find(TENANT, 'hashed-password', '=a');
  t.true(secrets.some(isHashOf(rowsOf(generation.file)[0].password)));
});

test.serial('a large import with bcrypt says what a reconnect will cost', async (t) => {
  const { run, file } = site(t);
  const rows = (column, count, value) =>
    file('d.csv', `device-id,${column}\n${Array.from({ length: count }, (_, at) => `d${at},${value}\n`).join('')}`);
  const stderrOf = async (...args) => (await run('device import --dry-run', ...args)).stderr;
  t.regex(await stderrOf(rows('password', 2000, 'x')), /^2000 passwords are hashed with bcrypt.* 142 s of one core/);
  t.regex(await stderrOf(rows('password-hash', 100, `$2a$12$${'a'.repeat(53)}`)), /^100 .* 28 s/);
  t.notRegex(await stderrOf(rows('password', 2000, 'x'), '--hash', 'sha-256'), /bcrypt/);
  t.notRegex(await stderrOf(rows('password', 20, 'x')), /bcrypt/);
});

for (const [line, message] of [
  ['device add a --generate-password --password x', /neither --password nor --hash/],
  ['device add a --generate-password --keep-old 7', /--keep-old must be 0 or a duration/],
  ['device import a.csv --rotate', /--rotate needs --generate-passwords/],
  ['device import a.csv --rotate --generate-passwords b.csv', /--rotate needs --keep-old/],
]) {
  test.serial(`${line} is refused`, async (t) => {
    const { code, stderr } = await site(t).run(line);
    t.is(code, 2);
    t.regex(stderr, message);
  });
}
