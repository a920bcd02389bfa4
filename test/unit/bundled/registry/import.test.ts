import { createHash } from 'node:crypto';
import test from 'ava';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { scratchStore } from '../../../support/bundled-registry.ts';

const TENANT = 'DEFAULT_TENANT';
const CLEAN = 'device-id,auth-id,password,via,enabled\npümp,p1,"a,b;c",hub,true\nhub,,,,false\n';
const importText = ({ store, file }, name, content) =>
  importFiles(store, [file(name, content)], { hashFunction: 'sha-256' });

function hasPassword({ secrets: [secret] }, password) {
  const hash = createHash('sha256').update(secret.salt, 'base64').update(password).digest('base64');
  return secret['pwd-hash'] === hash;
}

const forms = [
  ['a clean file', CLEAN],
  ['a byte-order mark and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['big-endian UTF-16 without a mark', Buffer.from(CLEAN, 'utf16le').swap16()],
  [
    'semicolons and other headings',
    'sep=;\nDevice ID;AUTH_ID;Password;Gateway;Enabled\npümp;p1;"a,b;c";hub;TRUE\nhub;;;;No',
  ],
  ['tabs and another order', 'enabled\tvia\tpassword\tauth-id\tdevice-id\n1\thub\ta,b;c\tp1\tpümp\n0\t\t\t\thub\n'],
  ['a title, empty rows and columns', `Our devices,,\n\n${CLEAN.replaceAll('\n', ',,\n,,,\n\n')}`],
  ['a column of remarks', CLEAN.replace('enabled', 'enabled,Remarks').replace('true', 'true,new')],
  ['a Markdown fence', `\`\`\`csv\n${CLEAN}\`\`\`\n`],
  ['blanks around values', CLEAN.replace('p1,', ' p1 , ').replace('hub,true', ' hub , true ')],
];

for (const [title, content] of forms) {
  test(`CSV: ${title}`, async (t) => {
    const scratch = scratchStore(t);
    await importText(scratch, 'devices.csv', content);
    const { devices, credentials } = scratch.store;
    t.deepEqual(
      Array.from(devices.all(TENANT), ([id, { status: _, ...device }]) => [id, device]),
      [
        ['hub', { enabled: false }],
        ['pümp', { enabled: true, via: ['hub'] }],
      ],
    );
    t.true(hasPassword(credentials.find(TENANT, 'hashed-password', 'p1'), 'a,b;c'));
  });
}

const devicesOf = (...devices) => [{ tenant: 'acme', devices }];
const faults = [
  ['a.csv', 'device-id,enabled\na,true\n\nb,maybe', /a\.csv, row 4: enabled is "maybe"/],
  ['a.csv', 'device-id\na\nb\na', /row 4: The device "a" is also in row 2/],
  ['a.csv', 'device-id,auth-id,password\na,x,1\nb,x,2', /row 3: The auth-id "x" belongs to device "a"/],
  ['a.csv', 'device-id,tenant\na,\nb,acne', /row 3: There is no tenant "acne"/],
  ['a.csv', 'device-id,pasword\na,1', /row 1: Unknown column "pasword"/],
  ['a.csv', 'device-id,password\na,1,2', /row 2: Column 3 has no heading/],
  ['a.csv', 'device-id,password\na,1\nb,se"cret', /^(?!.*cret).*row 3: A quote is misplaced/],
  ['a.csv', 'device-id,password\n,1', /row 2: "" is not a device id/],
  ['a.csv', 'device-id\n3.56938E+14', /row 2: .* a spreadsheet has rounded/],
  ['a.csv', 'device-id,via\nhub,\na,HUB', /row 3: .* has no device "HUB"/],
  ['a.json', '[{"tenant-id":"a"},\n\n// old\n{"tenant-id":"b"}]', /a\.json, line 3: This is not/],
  ['a.csv', 'a,1\nb,2', /must name the columns/],
  ['a.csv', Buffer.from('device-id\na\npümp', 'latin1'), /line 3: This is not UTF-8/],
  ['a.xlsx', 'PK\x03\x04...', /save the sheet as/],
  ['a.json', '[{"tenant-id":"a"},\n{"tenant-id":"b",}]', /a\.json, line 2: This is not valid JSON/],
  ['a.json', [{ 'tenant-id': 'a' }, { 'tenant-id': 'b', enabled: 1 }], /entry 2: enabled: expected boolean/],
  ['a.json', devicesOf({ 'device-id': 'a' }, { 'device-id': 'a' }), /tenant "acme", entry 2: .* given twice/],
  ['a.json', devicesOf({ 'device-id': 4711 }), /entry 1: device-id: expected a string/],
];

for (const [name, content, message] of faults) {
  test(`nothing is imported when ${message}`, async (t) => {
    const scratch = scratchStore(t);
    await t.throwsAsync(importText(scratch, name, content), { name: 'UserError', message });
    const { tenants, devices } = scratch.store;
    t.deepEqual([tenants.ids(), devices.count(TENANT), devices.count('acme')], [[], 0, 0]);
  });
}

test('a second import changes what its cells name, and announces only that', async (t) => {
  const scratch = scratchStore(t);
  const { devices, credentials, changes } = scratch.store;
  await importText(scratch, 'devices.csv', CLEAN);
  await importText(scratch, 'devices.csv', 'device-id,password\npümp,new\nhub,');
  const { status, ...device } = devices.get(TENANT, 'pümp');
  t.deepEqual([device, Object.keys(status)], [{ enabled: true, via: ['hub'] }, ['created']]);
  t.true(hasPassword(credentials.find(TENANT, 'hashed-password', 'p1'), 'new'));
  t.deepEqual(
    changes.after(0, 10).map(({ change }) => change),
    [{ type: 'credentials-change-v1', 'tenant-id': TENANT, 'device-id': 'pümp' }],
  );
});

test('a date is stored in a form that every adapter reads', async (t) => {
  const scratch = scratchStore(t);
  const secrets = [{ 'not-after': '2030-01-31 12:00:00+0100' }];
  const credentials = [{ 'device-id': 'a', type: 'x509-cert', 'auth-id': 'CN=a', secrets }];
  await importText(scratch, 'credentials.json', [{ tenant: 'acme', credentials }]);
  t.deepEqual(scratch.store.credentials.of('acme', 'a')[0].secrets, [{ 'not-after': '2030-01-31T11:00:00.000Z' }]);
});

test('a folder is imported as a whole, and no password is stored in the clear', async (t) => {
  const { store, file, dataDirectory } = scratchStore(t);
  file('a.csv', 'device-id,tenant\nvalve,acme');
  const login = { 'device-id': 'valve', type: 'hashed-password', 'auth-id': 'v', secrets: [{ 'pwd-plain': 'pw' }] };
  file('credentials.json', [{ tenant: 'acme', credentials: [login] }]);
  file('tenants.json', [{ 'tenant-id': 'acme' }]);
  const counts = await importFiles(store, [dataDirectory], { hashFunction: 'sha-256' });
  t.deepEqual(counts, { tenants: 1, devices: 1, credentials: 1 });
  const [stored] = store.credentials.of('acme', 'valve');
  t.true(hasPassword(stored, 'pw'));
  t.false('pwd-plain' in stored.secrets[0]);
});
