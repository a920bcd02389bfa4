import { createHash } from 'node:crypto';
import { hash, verify } from '@node-rs/bcrypt';
import test from 'ava';
import { importFiles } from '../../../../src/bundled/registry/import/import.ts';
import { scratchStore } from '../../../support/bundled-registry.ts';

const TENANT = 'DEFAULT_TENANT';
const CLEAN = 'device-id,auth-id,password,via,enabled\npümp,p1,"a,b;c",hub,true\nhub,,,,false\n';
const importText = ({ store, file }, name, content) =>
  importFiles(store, [file(name, content)], { hashFunction: 'sha-256' });

function hasPassword({ secrets: [secret] }, password) {
  const digest = createHash('sha256').update(secret.salt, 'base64').update(password).digest('base64');
  return secret['pwd-hash'] === digest;
}

const forms = [
  ['a clean file', CLEAN],
  ['a byte-order mark and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  [
    'semicolons and other headings',
    'sep=;\nDevice ID;AUTH_ID;Password;Gateway;Enabled\npümp;p1;"a,b;c";hub;TRUE\nhub;;;;No',
  ],
  ['tabs and another order', 'enabled\tvia\tpassword\tauth-id\tdevice-id\n1\thub\ta,b;c\tp1\tpümp\n0\t\t\t\thub\n'],
  ['a title, empty rows and columns', `Our devices,,\n\n${CLEAN.replaceAll('\n', ',,\n,,,\n\n')}`],
  ['a column of remarks', CLEAN.replace('enabled', 'enabled,Remarks').replace('true', 'true,new')],
  ['a Markdown fence', `\`\`\`csv\n${CLEAN}\`\`\`\n`],
  ['comments and rules', CLEAN.replace('pümp', '# hall 2\n---,---\n"# north, left",,\n// old\npümp')],
  ['the heading again', CLEAN.replace('hub,,', 'device-id,auth-id,password,via,enabled\nhub,,')],
  ['text formulas', CLEAN.replace('p1,"a,b;c"', '"=""p1""","=""a,b;c"""')],
  ['other words for enabled', CLEAN.replace('true', 'Active').replace('false', 'blocked')],
  ['a status beside enabled', CLEAN.replace('enabled', 'enabled,Status').replace('true', 'true,inactive')],
  ['blanks around values', CLEAN.replace('p1,', ' p1 , ').replace('hub,true', ' hub , true ')],
];

for (const [title, content] of forms) {
  test(`CSV: ${title}`, async (t) => {
    const scratch = await scratchStore(t);
    await importText(scratch, 'devices.csv', content);
    const { devices, credentials } = scratch.store;
    t.deepEqual(await Array.fromAsync(devices.all(TENANT), ([id, { status: _, ...device }]) => [id, device]), [
      ['hub', { enabled: false }],
      ['pümp', { enabled: true, via: ['hub'] }],
    ]);
    t.true(hasPassword(await credentials.find(TENANT, 'hashed-password', 'p1'), 'a,b;c'));
  });
}

const devicesOf = (...devices) => [{ tenant: 'acme', devices }];
const tenantWith = (fields) => [{ 'tenant-id': 'acme', ...fields }];
const LOGIN = { 'device-id': 'a', type: 'hashed-password', 'auth-id': 'a', secrets: [{ 'pwd-plain': 'x' }] };
const loginWith = (fields) => [{ tenant: 'acme', credentials: [{ ...LOGIN, ...fields }] }];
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
  ['a.csv', 'device-id,via\nhub,\na,HUB', /row 3: There is no device "HUB"/],
  ['a.json', '[{"tenant-id":"a"},\n\n// old\n{"tenant-id":"b"}]', /a\.json, line 3: This is not/],
  ['a.csv', 'a,1\nb,2', /must name the columns/],
  ['a.csv', Buffer.from('device-id\na\npümp', 'latin1'), /line 3: This is not UTF-8/],
  ['a.xlsx', 'PK\x03\x04...', /save the sheet as/],
  ['a.json', '[{"tenant-id":"a"},\n{"tenant-id":"b",}]', /a\.json, line 2: This is not valid JSON/],
  ['a.json', [{ 'tenant-id': 'a' }, { 'tenant-id': 'b', enabled: 1 }], /entry 2: enabled: expected boolean/],
  ['a.json', devicesOf({ 'device-id': 'a' }, { 'device-id': 'a' }), /tenant "acme", entry 2: .* given twice/],
  ['a.json', devicesOf({ 'device-id': 4711 }), /entry 1: device-id: expected a string/],
  ['a.csv', 'device-id,password\na,1\nTotal,2', /row 3: This looks like a total/],
  ['a.csv', 'remarks,device-id\nnew,a\nGrand total:,1', /row 3: This looks like a total: /],
  ['a.csv', 'device-id\na\n(1 row)', /row 3: This looks like a total: d/],
  ['a.csv', 'device-id,password\nHall 2\na,1', /row 2: This looks like a title/],
  ['a.csv', 'device-id,password\n#old,1', /row 2: Write a comment with a blank/],
  ['a.csv', 'device-id,Disabled\na,1', /"Disabled": use a column enabled, with the opposite values/],
  ['a.csv', 'device-id,Active\na,1', /Unknown column "Active": rename it, to enabled/],
  ['a.csv', 'device-id,Status\na,active\nb,disabled', /row 3: The column "Status" says "disabled", but is not read/],
  ['a.csv', 'device-id,Device state\na,0', /row 2: The column "Device state" says "0"/],
  ['a.csv', 'device-id,Lifecycle\na,Revoked', /row 2: The column "Lifecycle" says "Revoked"/],
  ['a.csv', 'device-id,password\na,3.56938E+14', /^(?!.*569).*row 2: The password is a number that a spreadsheet/],
  ['a.csv', 'device-id,password\na,#NAME?', /row 2: The password is a spreadsheet's error/],
  ['a.csv', 'password,device-id\na,#DIV/0!', /row 2: The device-id is a spreadsheet's error/],
  ['a.csv', 'device-id,password\na,NULL', /row 2: The password is a word or sign for no value/],
  ['a.csv', "device-id\n'000452", /row 2: The device-id has a spreadsheet's '/],
  ['a.csv', 'device-id\n="000452"', /row 2: A quote is misplaced/],
  ['a.csv', 'device-id\npu\u200bmp', /row 2: The device id has the invisible character U\+200B/],
  ['a.csv', 'device-id\n\u202a452\u202c', /row 2: The device id has the invisible character U\+202A/],
  ['a.csv', 'device-id,password\na,pw\u200e', /row 2: The password has the invisible character U\+200E/],
  ['a.csv', 'device-id,auth-id,password\na,a\u200d1,x', /row 2: The auth-id has the invisible character U\+200D/],
  ['a.csv', `device-id,password\n\na,$6$salt$${'a'.repeat(43)}`, /row 3: The password is a hash/],
  ['a.csv', 'device-id,Status\na,retired', /row 2: The column "Status" says "retired"/],
  ['a.csv', `device-id,password\na,$2b$10$${'a'.repeat(53)}`, /row 2: The password is a hash: name its column/],
  ['a.csv', `device-id,password_hash\na,${'ab'.repeat(32)}`, /row 2: The password-hash is not one of bcrypt: import/],
  ['a.csv', 'device-id,password\na,gru\u0308n', /row 2: The password has an accent that is stored apart/],
  ['a.csv', 'device-id,password\na,"x\nb,y"', /row 2: The password has the invisible character U\+000A/],
  ['a.json', '\n', /a\.json is empty/],
  ['a.json', [{ 'tenant-id': ' acme ' }], /entry 1: The tenant id has a blank at its start or end/],
  ['a.json', [{ tenant: 'acme\u00a0', devices: [] }], /entry 1: The tenant id has the invisible character U\+00A0/],
  ['a.json', devicesOf({ 'device-id': 'a ' }), /entry 1: The device id has a blank/],
  ['a.json', devicesOf({ 'device-id': 'a', via: ' b' }), /entry 1: The gateway id has a blank/],
  ['a.json', loginWith({ 'auth-id': 'a ' }), /entry 1: The auth-id has a blank/],
  ['a.csv', 'device-id,username,password\na,b,c', /Unknown column "username"/],
  ['a.csv', 'device-id,password\na@site,1', /row 2: The auth-id "a@site" could never log in/],
  ['a.csv', Buffer.from('device-id\na\nb\0\n\0'), /a\.csv, line 3: This is not UTF-8 text/],
  [
    'a.json',
    [{ 'tenant-id': 'acme', 'device-id': 'pump', enabled: false }],
    /entry 1: The key "device-id" is misplaced/,
  ],
  ['a.json', [{ tenant: 'acme', 'device-id': 'pump' }], /"device-id" is misplaced: write .*"devices"/],
  ['a.json', [{ 'tenant-id': 'acme', devices: [] }], /"tenant-id" is misplaced/],
  ['a.json', [{ tenant: 'acme', device: [] }], /"device": is "devices" meant/],
  ['a.json', [{ tenant: 'acme', enabled: false, devices: [] }], /"enabled" is misplaced/],
  ['a.json', [{ tenant: 'acme' }], /"tenant" needs "devices" or "credentials"/],
  ['a.json', tenantWith({ enable: false }), /"enable": is "enabled" meant/],
  ['a.json', tenantWith({ 'max-connections': 1 }), /"max-connections" is misplaced: .* "resource-limits" of a tenant/],
  ['a.json', tenantWith({ resourceLimits: {} }), /"resourceLimits": is "resource-limits" meant/],
  ['a.json', tenantWith({ 'resource-limits': { 'data-volume': { period: { days: 3 } } } }), /period\.days": the known/],
  ['a.json', tenantWith({ adapters: [{ type: 'hono-mqtt', enabeld: true }] }), /"adapters\.enabeld"/],
  ['a.json', tenantWith({ ext: { protobuf: { telemtry: 'a.B' } } }), /"ext\.protobuf\.telemtry"/],
  ['a.json', tenantWith({ protobuf: {} }), /"protobuf" is misplaced/],
  ['a.json', devicesOf({ 'device-id': 'a', password: 'x' }), /entry 1: The key "password" is misplaced/],
  ['a.json', devicesOf({ 'device-id': 'a', data: { password: 'x' } }), /"data\.password" is misplaced/],
  ['a.json', devicesOf({ 'device-id': 'a', data: { disabled: true } }), /"data\.disabled": is "enabled" meant/],
  ['a.json', devicesOf({ 'device-id': 'a', data: { status: 'disabled' } }), /"data\.status" is the registry's own/],
  ['a.json', devicesOf({ 'device-id': 'a', colour: 'red' }), /Unknown key "colour"/],
  ['a.json', devicesOf({ 'device-id': 'a', enabled: false, data: { enabled: true } }), /"enabled" has one value in/],
  ['a.json', '[{"tenant-id":"a","enabled":false,\n"enabled":true}]', /line 2: The key "enabled" is given twice/],
  ['a.json', loginWith({ 'pwd-plain': 'x' }), /"pwd-plain" is misplaced: it belongs in "secrets"/],
  ['a.json', loginWith({ secrets: [{ password: 'x' }] }), /"secrets\.password": is "pwd-plain" meant/],
  ['a.json', loginWith({ secrets: [{ 'pwd-plain': 'x', notAfter: '' }] }), /"secrets\.notAfter"/],
  ['a.json', loginWith({ secrets: undefined }), /A secret needs pwd-plain/],
  ['a.json', loginWith({ secrets: [{ 'pwd-hash': `$2a$10$${'a'.repeat(53)}` }] }), /needs "hash-function": "bcrypt"/],
  ['a.json', loginWith({ secrets: [{ 'pwd-hash': 'ab'.repeat(32) }] }), /sha-256 digest .* hexadecimal/],
  ['a.json', loginWith({ secrets: [{ 'pwd-hash': `${'_'.repeat(43)}=` }] }), /not the Base64 of a sha-256/],
  ['a.csv', `device-id,password-hash\na,$2a$03$${'a'.repeat(53)}`, /row 2: The password-hash is not one of bcrypt/],
  ['a.json', loginWith({ type: 'password' }), /Unknown type "password"/],
  ['a.json', loginWith({ 'auth-id': 'a@acme' }), /"a@acme" could never log in/],
];

for (const [name, content, message] of faults) {
  test(`nothing is imported when ${message}`, async (t) => {
    const scratch = await scratchStore(t);
    await t.throwsAsync(importText(scratch, name, content), { name: 'UserError', message });
    const { tenants, devices } = scratch.store;
    t.deepEqual([await tenants.ids(), await devices.count(TENANT), await devices.count('acme')], [[], 0, 0]);
  });
}

test('a second import changes what its cells name, and announces only that', async (t) => {
  const scratch = await scratchStore(t);
  const { devices, credentials, changes } = scratch.store;
  await importText(scratch, 'devices.csv', CLEAN);
  await importText(scratch, 'devices.csv', 'device-id,password\npümp,new\nhub,');
  const { status, ...device } = await devices.get(TENANT, 'pümp');
  t.deepEqual([device, Object.keys(status)], [{ enabled: true, via: ['hub'] }, ['created']]);
  t.true(hasPassword(await credentials.find(TENANT, 'hashed-password', 'p1'), 'new'));
  t.deepEqual(
    (await changes.after(0, 10)).map(({ change }) => change),
    [{ type: 'credentials-change-v1', 'tenant-id': TENANT, 'device-id': 'pümp' }],
  );
});

test('a column of bcrypt hashes gives the devices their passwords', async (t) => {
  const scratch = await scratchStore(t);
  await importText(scratch, 'a.csv', `device-id,auth-id,password_hash\na,login,${await hash('s3cret', 4)}`);
  const [secret] = (await scratch.store.credentials.find(TENANT, 'hashed-password', 'login')).secrets;
  t.is(secret['hash-function'], 'bcrypt');
  t.true(await verify('s3cret', secret['pwd-hash']));
});

test('a text formula keeps what would be refused, and words keep the joiners that they need', async (t) => {
  const scratch = await scratchStore(t);
  await importText(scratch, 'a.csv', 'device-id,password\n"=""000452""","=""1E+5"""\nمی\u200cز," a "');
  t.true(hasPassword((await scratch.store.credentials.of(TENANT, '000452'))[0], '1E+5'));
  t.true(hasPassword((await scratch.store.credentials.of(TENANT, 'می\u200cز'))[0], ' a '));
});

test('what is disabled stays so until a file says that it is enabled', async (t) => {
  const scratch = await scratchStore(t);
  const { tenants, devices, credentials } = scratch.store;
  async function enabledAfter(fields) {
    const secrets = [{ 'pwd-hash': createHash('sha256').digest('base64'), ...fields }];
    await importText(scratch, 'a.json', [
      ...tenantWith(fields),
      ...devicesOf({ 'device-id': 'a', data: fields }),
      ...loginWith({ secrets, ...fields }),
    ]);
    const [login] = await credentials.of('acme', 'a');
    return [await tenants.get('acme'), await devices.get('acme', 'a'), login, login.secrets[0]].map(
      ({ enabled }) => enabled,
    );
  }
  await enabledAfter({ enabled: false });
  t.deepEqual(await enabledAfter({}), [false, false, false, false]);
  t.deepEqual(await enabledAfter({ enabled: true }), [true, true, true, true]);
});

test('a date is stored in a form that every adapter reads', async (t) => {
  const scratch = await scratchStore(t);
  const secrets = [{ 'not-after': '2030-01-31 12:00:00+0100' }];
  const credentials = [{ 'device-id': 'a', type: 'x509-cert', 'auth-id': 'CN=a', secrets }];
  await importText(scratch, 'credentials.json', [{ tenant: 'acme', credentials }]);
  t.deepEqual((await scratch.store.credentials.of('acme', 'a'))[0].secrets, [
    { 'not-after': '2030-01-31T11:00:00.000Z' },
  ]);
});

test('a folder is imported as a whole, and no password is stored in the clear', async (t) => {
  const { store, file, dataDirectory } = await scratchStore(t);
  file('a.csv', 'device-id,tenant\nvalve,acme');
  const login = { 'device-id': 'valve', type: 'hashed-password', 'auth-id': 'v', secrets: [{ 'pwd-plain': 'pw' }] };
  file('credentials.json', [{ tenant: 'acme', credentials: [login] }]);
  file('tenants.json', [{ 'tenant-id': 'acme' }]);
  const { counts } = await importFiles(store, [dataDirectory], { hashFunction: 'sha-256' });
  t.deepEqual(counts, { tenants: 1, devices: 1, credentials: 1 });
  const [stored] = await store.credentials.of('acme', 'valve');
  t.true(hasPassword(stored, 'pw'));
  t.false('pwd-plain' in stored.secrets[0]);
});

test("fields beside data count, and an entry's devices and credentials both do", async (t) => {
  const scratch = await scratchStore(t);
  const devices = [{ 'device-id': 'a', enabled: false, via: 'hub', data: { ext: { floor: 2 } } }];
  await importText(scratch, 'all.json', [{ tenant: 'acme', devices, credentials: [LOGIN] }]);
  t.like(await scratch.store.devices.get('acme', 'a'), { enabled: false, via: ['hub'], ext: { floor: 2 } });
  t.true(hasPassword(await scratch.store.credentials.find('acme', 'hashed-password', 'a'), 'x'));
});

test("what Hono writes is taken quietly, and a user's own key is kept with a warning", async (t) => {
  const scratch = await scratchStore(t);
  const saved = { created: '2021-01-01T00:00:00Z', updated: null, 'last-user': null, 'auto-provisioned': false };
  const costly = { 'hash-function': 'bcrypt', 'pwd-hash': `$2a$12$${'a'.repeat(53)}`, comment: 'old' };
  const { warnings } = await importText(scratch, 'all.json', [
    ...tenantWith({ customer: 'Acme', ext: { enable: 1 }, defaults: { password: 1 } }),
    ...devicesOf(...['a', 'b'].map((id) => ({ 'device-id': id, ...saved, data: { comment: 'x', vin: id } }))),
    ...loginWith({ secrets: [costly] }),
  ]);
  t.deepEqual(
    warnings.map((line) => line.replace(/.*all\.json, /, '')),
    [
      'entry 1: The unknown key "customer" is stored, but has no effect',
      'tenant "acme", entry 1 and 1 more: The unknown key "data.vin" is stored, but has no effect',
    ],
  );
  t.like(await scratch.store.devices.get('acme', 'b'), { vin: 'b' });
});

const doubts = [
  [devicesOf({ 'device-id': 'a' }), /The tenant "acme" does not exist/],
  [
    [...tenantWith({ adapters: [{ type: 'hono-mqtt' }] }), ...devicesOf({ 'device-id': 'a' })],
    /no enabled "hono-mqtt"/,
  ],
  [loginWith({}), /has no device "a" yet/],
  [[{ tenant: TENANT, credentials: [{ ...LOGIN, 'auth-id': 'a@b' }] }], /only with HONO_MQTT_SINGLE_TENANT/],
];

for (const [content, message] of doubts) {
  test(`an import warns when ${message}`, async (t) => {
    t.regex((await importText(await scratchStore(t), 'a.json', content)).warnings.join('\n'), message);
  });
}

test('values that only resemble a comment or a total are kept', async (t) => {
  const scratch = await scratchStore(t);
  await importText(scratch, 'a.csv', 'device-id,password\n"#12",1\ntotal-1,2\nsum,s3cret\nPump 7,3\nshort');
  await importText(scratch, 'b.csv', 'password,device-id\n# x,last');
  t.deepEqual(await Array.fromAsync(scratch.store.devices.all(TENANT), ([id]) => id), [
    '#12',
    'Pump 7',
    'last',
    'short',
    'sum',
    'total-1',
  ]);
});

test('one entry needs no array, and the report names what was replaced, but not what stayed', async (t) => {
  const scratch = await scratchStore(t);
  const before = [
    ...tenantWith({ alias: 'short', 'resource-limits': { 'max-connections': 1, 'max-ttl': 2 } }),
    ...devicesOf({ 'device-id': 'a', data: { via: 'b' } }, { 'device-id': 'b' }),
    ...loginWith({}),
  ];
  t.deepEqual((await importText(scratch, 'a.json', before)).replaced, []);
  const after = [
    scratch.file('b.json', JSON.stringify(tenantWith({ 'resource-limits': { 'max-ttl': 2 } })[0])),
    scratch.file('c.json', [
      ...devicesOf({ 'device-id': 'a', enabled: false }, { 'device-id': 'b', enabled: true }),
      ...loginWith({ 'auth-id': 'new' }),
    ]),
  ];
  t.deepEqual((await importFiles(scratch.store, after, { hashFunction: 'sha-256' })).replaced, [
    {
      tenant: 'acme',
      device: undefined,
      changes: ['removed alias', 'changed resource-limits (removed max-connections)'],
    },
    { tenant: 'acme', device: 'a', changes: ['removed via', 'disabled'] },
    { tenant: 'acme', device: 'a', changes: ['removed hashed-password "a"', 'added hashed-password "new"'] },
  ]);
});
