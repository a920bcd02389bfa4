// What the registry makes of adapters' reports.
import test from 'ava';
import { LEASE_MS, REPORTS } from '../../../../src/mailboxes/reports.ts';
import { caFingerprint, secretFingerprint } from '../../../../src/pki/fingerprints.ts';
import { registryInProcess } from '../../../support/bundled-registry.ts';
import { issue } from '../../../support/pki.ts';

const NOW = Date.now();
const ago = (seconds) => NOW - seconds * 1000;
const iso = (seconds) => new Date(ago(seconds)).toISOString();

async function setUp(t, ids = ['pump']) {
  const { store, http, api } = await registryInProcess(t);
  for (const tenant of ['acme', 'other']) {
    await store.tenants.put(tenant, {});
    for (const id of ids) await store.devices.put(tenant, id, {});
  }
  const call = await api(REPORTS);
  const sequences = new Map();
  async function report(reporter, devices, sequence = (sequences.get(reporter) ?? 0) + 1) {
    sequences.set(reporter, sequence);
    const news = devices.map((one) => ({ tenantId: 'acme', deviceId: 'pump', ...one }));
    return (await call('devices', {}, { reporter, instance: `adapter-${reporter}`, sequence, devices: news })).body;
  }
  const letLeaseEnd = (id) =>
    store.write(() =>
      store.db
        .updateTable('reporters')
        .set({ reported_at: NOW - 2 * LEASE_MS })
        .where('id', '=', id)
        .execute(),
    );
  const status = async (tenant = 'acme') => (await http('GET', `/v1/status/${tenant}/pump`)).body;
  return { store, http, call, report, status, letLeaseEnd };
}

const connected = (seconds, more) => ({ seenAt: ago(seconds), connection: { at: ago(seconds), ...more } });
const ended = (seen, at, reason) => ({ seenAt: ago(seen), disconnect: { at: ago(at), reason, seenAt: ago(seen) } });

test('a status follows a connection, a disconnect and a refusal, in its own tenant only', async (t) => {
  const { report, status } = await setUp(t);
  await report(1, [connected(90, { address: '10.0.0.1:5', via: 'gw' })]);
  t.deepEqual(await status(), {
    'device-id': 'pump',
    connected: true,
    instance: 'adapter-1',
    address: '10.0.0.1:5',
    'connected-at': iso(90),
    via: 'gw',
    'last-seen': iso(90),
  });
  await report(1, [ended(60, 30, 'keep-alive-timeout')]);
  await report(1, [{ refusal: { at: ago(10), reason: 'bad-credentials' } }]);
  t.deepEqual(await status(), {
    'device-id': 'pump',
    connected: false,
    'last-seen': iso(60),
    'last-disconnect': { at: iso(30), reason: 'keep-alive-timeout' },
    'last-refusal': { at: iso(10), reason: 'bad-credentials' },
  });
  t.deepEqual(await status('other'), { 'device-id': 'pump', connected: false });
});

test('the late end of an old connection undoes neither a newer connection nor its end', async (t) => {
  const { report, status } = await setUp(t);
  for (const reporter of [1, 2]) await report(reporter, [connected(100 - reporter)]);
  await report(3, [connected(50)]);
  await report(1, [ended(99, 40, 'keep-alive-timeout')]);
  t.like(await status(), { connected: true, instance: 'adapter-3', 'last-seen': iso(50) });
  await report(3, [ended(30, 30, 'client-disconnected')]);
  await report(2, [ended(98, 5, 'keep-alive-timeout')]);
  t.like(await status(), {
    connected: false,
    'last-disconnect': { reason: 'client-disconnected' },
    'last-seen': iso(30),
  });
});

test('a report that comes again changes nothing, and one after a gap is not taken', async (t) => {
  const { report, status } = await setUp(t);
  await report(1, [connected(9)]);
  await report(1, [ended(8, 8, 'connection-lost')]);
  t.deepEqual(await report(1, [connected(9)], 1), { isKnown: true });
  t.deepEqual(await report(1, [connected(1)], 4), { isKnown: false });
  t.false((await status()).connected);
});

test('a time from a clock that is ahead keeps out no later report', async (t) => {
  const { report, status } = await setUp(t);
  await report(1, [ended(-3600, -3600, 'connection-lost')]);
  await report(2, [ended(-60, -60, 'taken-over')]);
  t.is((await status())['last-disconnect'].reason, 'taken-over');
});

test('the devices of a silent reporter are disconnected, but for those that another has reported again', async (t) => {
  const { store, http, report, status, letLeaseEnd } = await setUp(t, ['pump', 'valve']);
  await report(1, [connected(90), { ...connected(90), deviceId: 'valve' }]);
  await report(2, [{ ...connected(90), deviceId: 'valve' }]);
  t.false(await store.deviceReports.sweep());
  await letLeaseEnd(1);
  t.false((await status()).connected);
  await store.deviceReports.sweep();
  t.deepEqual(await report(1, []), { isKnown: false });
  while (await store.deviceReports.sweep());
  t.like(await status(), { connected: false, 'last-disconnect': { reason: 'adapter-lost' } });
  t.like((await http('GET', '/v1/status/acme/valve')).body, { connected: true, 'last-disconnect': undefined });
  t.deepEqual(await store.db.selectFrom('reporters').select('id').execute(), [{ id: 2 }]);
});

test('an invented name stores nothing, and a removed device takes its status with it', async (t) => {
  const { store, http, report } = await setUp(t);
  await report(1, [connected(1), { ...connected(1), deviceId: 'nobody' }, { ...connected(1), tenantId: 'none' }]);
  await store.devices.remove('acme', 'pump');
  for (const table of ['device_status', 'connections'])
    t.deepEqual(await store.db.selectFrom(table).selectAll().execute(), []);
  for (const path of ['acme/pump', 'none']) t.is((await http('GET', `/v1/status/${path}`)).status, 404);
});

test('a list is filtered, counted and paged', async (t) => {
  const { http, report, letLeaseEnd } = await setUp(t, ['gone', 'left', 'lost', 'never', 'quiet', 'refused', 'talks']);
  await report(1, [
    { deviceId: 'gone', ...ended(900, 900, 'connection-lost') },
    { deviceId: 'left', ...ended(5, 5, 'connection-lost') },
    { deviceId: 'quiet', ...connected(900) },
    { deviceId: 'refused', refusal: { at: NOW, reason: 'bad-credentials' } },
    { deviceId: 'talks', ...connected(5) },
    { deviceId: 'never', tenantId: 'other', ...connected(5) },
  ]);
  await report(2, [{ deviceId: 'quiet', ...connected(950) }]);
  await report(3, [{ deviceId: 'lost', ...connected(900) }]);
  await letLeaseEnd(3);
  for (const [query, expected] of [
    ['', 'gone left lost never quiet refused talks'],
    ['silent-for=600', 'gone lost never quiet refused'],
    ['connected=true', 'quiet talks'],
    ['connected=false', 'gone left lost never refused'],
    ['silent-for=600&connected=true', 'quiet'],
    ['silent-for=600&connected=false', 'gone lost never refused'],
    ['silent-for=6000&connected=true', ''],
  ]) {
    const ids = expected.split(' ').filter(Boolean);
    for (const [size, offset] of [
      [30, 0],
      [1, 0],
      [2, 1],
      [3, 9],
    ]) {
      const { status, body } = await http('GET', `/v1/status/acme?${query}&pageSize=${size}&pageOffset=${offset}`);
      const found = [status, body.total, body.result.map((one) => one['device-id'])];
      t.deepEqual(found, [200, ids.length, ids.slice(offset, offset + size)], `${query} ${size} ${offset}`);
    }
  }
  for (const query of ['silent-for=1d', 'silent-for=-1', 'connected=yes', 'silentFor=5']) {
    t.is((await http('GET', `/v1/status/acme?${query}`)).status, 400, query);
  }
});

test("a usage count is answered with the other sources' sum, however often each is repeated", async (t) => {
  const { call } = await setUp(t);
  const count = { tenantId: 'acme', resource: 'minutes', periodStart: 5, lifetimeMs: 60_000 };
  const exchange = async (...counts) =>
    (await call('usage', {}, { counts: counts.map((one) => ({ ...count, ...one })) })).body.elsewhere;
  await exchange({ source: 'a', amount: 1 });
  await exchange({ source: 'a', amount: 1.5 }, { source: 'a', amount: 7, resource: 'bytes' });
  await exchange({ source: 'b', amount: 2 }, { source: 'b', amount: 9, tenantId: 'other' });
  await exchange({ source: 'expired', amount: 100, lifetimeMs: -1 });
  t.deepEqual(await exchange({ source: 'c', amount: 4 }, { source: 'c', amount: 4, periodStart: 6 }), [3.5, 0]);
  t.deepEqual(await exchange({ source: 'a', amount: 1.5 }), [6]);
  t.is((await call('usage', {}, { counts: [{ ...count, source: 'a' }] })).status, 400);
});

test('a status names the secret or CA of the last login, and the list is filtered by that', async (t) => {
  const { store, http, report, status } = await setUp(t, ['pump', 'moved', 'lost', 'first', 'second', 'never']);
  const [old, current] = [
    { 'pwd-hash': 'old', 'not-after': iso(-3600) },
    { 'pwd-hash': 'new', id: 'mine' },
  ];
  // A CA that has got a new key.
  const cas = [1, 2].map(() => ({ 'subject-dn': 'CN=ca', 'public-key': issue('ca').publicKey }));
  const [first, second] = cas.map((ca) => caFingerprint(ca['public-key']));
  await store.tenants.put('acme', { 'trusted-ca': cas });
  for (const id of ['pump', 'moved', 'lost']) {
    await store.credentials.put('acme', id, [{ type: 'hashed-password', 'auth-id': id, secrets: [current, old] }]);
  }
  const login = (deviceId, used, seconds = 60) => {
    const [type, proof] = used.length ? ['x509-cert', used] : ['hashed-password', secretFingerprint(used)];
    return { deviceId, seenAt: ago(seconds), login: { at: ago(seconds), type, proof } };
  };
  await report(1, [
    { ...login('pump', old), ...connected(60) },
    login('moved', current, 10),
    login('lost', { 'pwd-hash': 'gone' }),
  ]);
  // It comes late, and is older.
  await report(2, [login('moved', old), login('first', first), login('second', second)]);
  t.deepEqual((await status())['last-login'], {
    at: iso(60),
    type: 'hashed-password',
    secret: 'old',
    'secret-id': '1',
    'not-after': iso(-3600),
  });
  const loginOf = async (id) => (await http('GET', `/v1/status/acme/${id}`)).body['last-login'];
  t.like(await loginOf('moved'), { secret: 'current', 'secret-id': 'mine' });
  t.like(await loginOf('lost'), { secret: 'old', 'secret-id': undefined });
  t.like(await loginOf('first'), { type: 'x509-cert', ca: 'CN=ca', 'ca-id': first, secret: undefined });
  for (const [query, ids] of [
    ['secret=old', ['lost', 'pump']],
    ['secret=current', ['moved']],
    ['secret=old&connected=true', ['pump']],
    ['secret=old&connected=false', ['lost']],
    ['secret=current&silent-for=30', []],
    ['ca=cn%3Dca', ['first', 'second']],
    [`ca=${second}`, ['second']],
  ]) {
    const { total, result } = (await http('GET', `/v1/status/acme?${query}`)).body;
    t.deepEqual([total, result.map((one) => one['device-id'])], [ids.length, ids], query);
  }
  t.like((await http('GET', '/v1/status/other?secret=old')).body, { total: 0 });
  for (const query of ['ca=CN%3Dtypo', 'secret=new'])
    t.like(await http('GET', `/v1/status/acme?${query}`), { status: 400 });
});
