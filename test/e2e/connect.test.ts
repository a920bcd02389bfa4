import test from 'ava';
import { generate } from 'mqtt-packet';
import { PASSWORD } from '../support/device.ts';
import { hex, sharedFakeSite, startFakeSite, texts } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

const site = sharedFakeSite(test);
const MQTT_3_1 = { protocolId: 'MQIsdp', protocolVersion: 3 };

const replying = (api, change) => (request, reply) => (request.api === api ? change(reply) : undefined);
const status = (api, code) => replying(api, () => ({ status: code }));
const editing = (api, fields) => replying(api, (reply) => ({ ...reply, body: { ...reply.body, ...fields } }));
const junk = (api, text) => replying(api, () => ({ status: 200, body: Buffer.from(text) }));
const adapters = (...entries) => ({ record: { adapters: entries } });

const SALT = 'AQIDBA==';
const SHA_256 = { 'pwd-hash': 'MMlS+rEiw/l1nwKm2Vw3WLJGtP7iOZV7LU/uRuJhcMQ=' };
const BCRYPT = '04$abcdefghijklmnopqrstuuyvPXIbu7xe6/CED2DzX8z6Si09MlzlW';
const SHA_512 = 'UQqCD3VBSNc6gS4iKOtiMMmqaHUbeBAkSkRlLYWIMQ5Lbckag3Z6G3lxHqoALgoATuSqmHzAYD/2t46frL5tzA==';
const bcrypt = (hash) => ({ 'hash-function': 'bcrypt', 'pwd-hash': hash });
/** The hashes above are those of `pw`. */
const secrets = (...list) => ({
  intercept: editing('credentials', { secrets: list }),
  fields: { password: Buffer.from('pw') },
});
const [PAST, FUTURE] = ['2001-01-01T00:00:00+01:00', '2201-01-01T00:00:00Z'];

const cases = [
  ['MQTT 3.1', { fields: MQTT_3_1 }, 0],
  ['an empty client id', { fields: { clientId: '' } }, 0],
  ['a long client id', { fields: { clientId: 'ü'.repeat(500) } }, 0],
  ['a session that is not clean', { fields: { clean: false } }, 0],
  ['an enabled adapter entry', adapters({ type: 'hono-http' }, { type: 'hono-mqtt', enabled: true }), 0],
  ['sha-256 by default', secrets(SHA_256), 0],
  ['salted sha-256', secrets({ salt: SALT, 'pwd-hash': 'mw8ZACY04HBwTOuqgMFrgd589cRPclOZ1kqbdOPgLNk=' }), 0],
  ['salted sha-512', secrets({ 'hash-function': 'sha-512', salt: SALT, 'pwd-hash': SHA_512 }), 0],
  ...['2a', '2b', '2y'].map((kind) => [`bcrypt ${kind}`, secrets(bcrypt(`$${kind}$${BCRYPT}`)), 0]),
  ['a secret in date', secrets({ ...SHA_256, 'not-before': PAST, 'not-after': FUTURE }), 0],
  ['the last of several secrets', secrets({}, { 'pwd-hash': '!' }, { ...SHA_256, 'not-after': PAST }, SHA_256), 0],
  ['a long client id in 3.1', { fields: { ...MQTT_3_1, clientId: 'c'.repeat(24) } }, 2, 'client-id-rejected'],
  ...['tenant', 'credentials', 'registration'].flatMap((api) => [
    [`a 503 for the ${api}`, { intercept: status(api, 503) }, 3, 'registry-unavailable'],
    [`a 500 for the ${api}`, { intercept: status(api, 500) }, 5, 'registry-error'],
    [`broken JSON for the ${api}`, { intercept: junk(api, '{"a') }, 5, 'registry-error'],
    [`JSON null for the ${api}`, { intercept: junk(api, 'null') }, 5, 'registry-error'],
  ]),
  ['no login', { fields: { username: undefined, password: undefined } }, 4, 'missing-credentials'],
  ['no password', { fields: { password: undefined } }, 4, 'missing-credentials'],
  ['a username without a tenant', { fields: { username: 'd' } }, 4, 'bad-credentials'],
  ['a wrong password', { fields: { password: Buffer.from(`${PASSWORD} `) } }, 4, 'bad-credentials'],
  ['an unknown auth-id', { intercept: status('credentials', 404) }, 4, 'bad-credentials'],
  ['disabled credentials', { intercept: editing('credentials', { enabled: false }) }, 4, 'bad-credentials'],
  ['an expired secret', secrets({ ...SHA_256, 'not-after': PAST }), 4, 'bad-credentials'],
  ['a future secret', secrets({ ...SHA_256, 'not-before': FUTURE }), 4, 'bad-credentials'],
  ['no secrets', secrets(), 4, 'bad-credentials'],
  ['a bcrypt cost of 31', secrets(bcrypt(`$2a$31${BCRYPT.slice(2)}`)), 4, 'bcrypt-cost-too-high'],
  ['an unknown tenant', { fields: { username: 'd@nowhere' } }, 4, 'tenant-unknown'],
  ['an unknown device', { intercept: status('registration', 404) }, 4, 'device-unknown'],
  ["another auth-id's credentials", { intercept: editing('credentials', { 'auth-id': 'e' }) }, 5, 'registry-error'],
  ['credentials of another type', { intercept: editing('credentials', { type: 'psk' }) }, 5, 'registry-error'],
  ['a disabled tenant', { record: { enabled: false } }, 5, 'tenant-disabled'],
  ['a disabled adapter', adapters({ type: 'hono-mqtt', enabled: false }), 5, 'adapter-disabled'],
  ['an adapter entry without a flag', adapters({ type: 'hono-mqtt' }), 5, 'adapter-disabled'],
  ['only other adapters', adapters({ type: 'hono-http', enabled: true }), 5, 'adapter-disabled'],
  ['a disabled tenant and a wrong password', { ...secrets(), record: { enabled: false } }, 4, 'bad-credentials'],
];

for (const [title, { record, intercept, fields }, returnCode, reason] of cases) {
  test.serial(`${title} gets CONNACK ${returnCode}`, async (t) => {
    const tenant = Object.assign(site.tenant(record), intercept && { intercept });
    const device = await site.open(t);
    const attempt = async () => {
      t.like(await device.logIn(tenant.id, 'd', fields), { cmd: 'connack', returnCode, sessionPresent: false });
      t.is(await device.publish('t'), reason ? 'closed' : 'puback');
    };
    await (reason ? site.endsWith(t, reason, attempt) : attempt());
    t.is(tenant.telemetry.messages.length, reason ? 0 : 1);
  });
}

for (const [title, bytes, returnCode, reason] of [
  ['protocol level 6', '10 0d 0004 4d515454 06 02 0000 0001 61', 1, 'unsupported-protocol-version'],
  ['the name of 3.1 at level 4', '10 0f 0006 4d5149736470 04 02 0000 0001 61', 1, 'unsupported-protocol-version'],
  ['an empty client id that wants a session', '10 0c 0004 4d515454 04 00 0000 0000', 2, 'client-id-rejected'],
]) {
  test.serial(`${title} gets CONNACK ${returnCode}`, async (t) => {
    const device = await site.open(t);
    await site.endsWith(t, reason, async () => {
      device.send(hex(bytes));
      await device.closed;
    });
    t.like(device.received, [{ cmd: 'connack', returnCode }]);
  });
}

test('the lookup has the client id, and the credentials name the device', async (t) => {
  const tenant = site.tenant({}, { login: {}, pump: {} });
  tenant.intercept = editing('credentials', { 'device-id': 'pump' });
  await (await tenant.connect(t, 'login', { clientId: 'c-1' })).publish('t');
  t.deepEqual(tenant.requests('credentials')[0].body, {
    type: 'hashed-password',
    'auth-id': 'login',
    'client-id': 'c-1',
  });
  t.like(tenant.requests('registration'), [
    { subject: 'assert', properties: { device_id: 'pump', gateway_id: undefined } },
  ]);
  t.is(tenant.telemetry.messages[0].application_properties.device_id, 'pump');
});

test('packets sent with the CONNECT are acted on only if it succeeds', async (t) => {
  const { id, telemetry } = site.tenant();
  for (const [password, answers] of [
    ['wrong', ['connack']],
    [PASSWORD, ['connack', 'puback', 'pingresp']],
  ]) {
    const device = await site.open(t);
    const connect = { cmd: 'connect', clientId: 'c', username: `d@${id}`, password: Buffer.from(password) };
    device.send(connect, device.packet('t', password), { cmd: 'pingreq' });
    await until(() => device.socket.closed || device.received.length === 3);
    t.deepEqual(device.received.map(({ cmd }) => cmd).sort(), answers.sort());
  }
  t.deepEqual(texts(telemetry.messages), [PASSWORD]);
});

test('a packet may arrive byte by byte', async (t) => {
  const { connect, telemetry } = site.tenant();
  const [device, pacer] = [await connect(t), await connect(t)];
  for (const byte of generate(device.packet('t', 'slow'))) {
    device.send([byte]);
    await pacer.ping();
  }
  t.like(await device.next(), { cmd: 'puback' });
  t.deepEqual(texts(telemetry.messages), ['slow']);
});

test('a Will is never published, and a client id may be shared', async (t) => {
  const { id, connect, telemetry } = site.tenant();
  const will = { topic: 't', payload: Buffer.from('will'), qos: 1 };
  const [first, second] = [await connect(t, 'd', { will }), await connect(t)];
  t.is(await first.publish('t', 'first'), 'puback');
  first.socket.destroy();
  await until(async () => (await site.adapter.metric('hono_connections_authenticated', { tenant: id })) === 1);
  t.is(await second.publish('t', 'second'), 'puback');
  t.deepEqual(texts(telemetry.messages), ['first', 'second']);
});

test('silence closes after one and a half keep-alive periods, and never without one', async (t) => {
  const { connect } = site.tenant();
  const [patient, talker] = [await connect(t), await connect(t, 'd', { keepalive: 2 })];
  const pinging = setInterval(() => talker.send({ cmd: 'pingreq' }), 100);
  t.teardown(() => clearInterval(pinging));
  const startedAt = performance.now();
  const silent = await connect(t, 'd', { keepalive: 3 });
  await site.endsWith(t, 'keep-alive-timeout', () => silent.closed);
  t.true(performance.now() - startedAt >= 4500);
  t.deepEqual([await patient.ping(), talker.socket.closed], ['pingresp', false]);
});

test('a single-tenant adapter takes the whole username as the auth-id', async (t) => {
  const own = await startFakeSite(t, { HONO_MQTT_SINGLE_TENANT: true });
  own.registry.addTenant({ 'a@b': {} }, {}, 'DEFAULT_TENANT');
  t.like(await (await own.open(t)).logIn('b', 'a'), { returnCode: 0 });
});

test('the hono2 profile settles the conflicts its own way', async (t) => {
  const own = await startFakeSite(t, { MOORING_PROFILE: 'hono2' });
  const codeOf = async ({ id }, fields) => (await (await own.open(t)).logIn(id, 'd', fields)).returnCode;
  t.is(await codeOf(own.tenant({ enabled: false }), { password: Buffer.from('wrong') }), 5);
  t.is(await codeOf(Object.assign(own.tenant(), { intercept: status('registration', 404) })), 5);
  own.network.stop();
  await until(async () => !(await own.adapter.get('/readiness')).ok);
  t.is(await codeOf(own.tenant()), 0);
});
