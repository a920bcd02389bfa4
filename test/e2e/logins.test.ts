import { hashSync } from '@node-rs/bcrypt';
import test from 'ava';
import rhea from 'rhea';
import { fileScope } from '../support/adapter.ts';
import { connectDevice, connectRaw, PASSWORD } from '../support/device.ts';
import { connackOf, serverKey, startFakePeers } from '../support/logins.ts';
import { issue } from '../support/pki.ts';
import { tokenKey } from '../support/tokens.ts';
import { until } from '../support/until.ts';

const file = fileScope();
const { registry, network, start } = await startFakePeers(file, { credit: 100 });
const adapter = await start({
  ...serverKey(file, 'HONO_MQTT').settings,
  MOORING_CLIENT_ID_TAKEOVER: true,
  MOORING_REGISTRY_NOTIFICATIONS: true,
});
test.after.always(() => file.close());
const { mqtt: port, mqtts } = adapter.ports;

const numbered = (count) => Array.from({ length: count }, (_, index) => `d${index}`);
const devicesNamed = (ids) => Object.fromEntries(ids.map((id) => [id, {}]));
const logIn = async (t, ...login) => (await (await connectRaw(t, port)).logIn(...login)).returnCode;

/** A tenant whose devices have the secret that `secretOf` gives. */
function tenantWithSecrets(ids, secretOf) {
  const tenant = registry.addTenant(devicesNamed(ids));
  tenant.intercept = ({ api, body }, reply) =>
    api === 'credentials' ? { ...reply, body: { ...reply.body, secrets: [secretOf(body['auth-id'])] } } : undefined;
  return tenant;
}

const bcrypt = (cost) => ({ 'hash-function': 'bcrypt', 'pwd-hash': hashSync(PASSWORD, cost) });

test.serial('1,000 CONNECTs at once all pass a registry that grants 100 credits, with one tenant lookup', async (t) => {
  const ids = numbered(1000);
  const { id } = registry.addTenant(devicesNamed(ids));
  const sockets = [];
  for (const _ of ids) sockets.push(await connectRaw(t, port));
  const connacks = await Promise.all(sockets.map((socket, index) => socket.logIn(id, ids[index])));
  t.deepEqual(new Set(connacks.map(({ returnCode }) => returnCode)), new Set([0]));
  t.is(registry.requests.filter(({ api, tenantId }) => api === 'tenant' && tenantId === id).length, 1);
  t.is(await adapter.metric('hono_connections_authenticated', { tenant: id }), 1000);
});

test.serial('connected devices get their PINGRESP during 200 bcrypt logins', async (t) => {
  const ids = numbered(200);
  const secrets = Object.fromEntries(['first', ...ids].map((id) => [id, bcrypt(5)]));
  const { id } = tenantWithSecrets(Object.keys(secrets), (authId) => secrets[authId]);
  const pinger = await connectRaw(t, port);
  await pinger.logIn(id, 'first');
  const sockets = await Promise.all(ids.map(() => connectRaw(t, port)));
  const logins = Promise.all(sockets.map((socket, index) => socket.logIn(id, ids[index])));
  const admitted = () => sockets.filter(({ received }) => received.length > 0).length;
  const pongsAt = new Set();
  const ping = () => pinger.send({ cmd: 'pingreq' });
  pinger.socket.on('data', () => pongsAt.add(admitted()).has(ids.length) || ping());
  ping();
  t.true((await logins).every(({ returnCode }) => returnCode === 0));
  t.true(
    [...pongsAt].some((count) => count > 0 && count < ids.length),
    `answered only after ${[...pongsAt]} logins`,
  );
});

test.serial('a flood of wrong passwords and invented names keeps out no good device and leaves no trace', async (t) => {
  const secrets = { target: bcrypt(9), neighbour: bcrypt(9) };
  const { id } = tenantWithSecrets(Object.keys(secrets), (authId) => secrets[authId]);
  t.is(await logIn(t, id, 'target'), 0);
  const links = registry.links.size;
  const flood = numbered(100).flatMap((name) => [
    logIn(t, id, 'target', { clientId: name, password: Buffer.from(name) }),
    logIn(t, id, `invented-${name}`),
    logIn(t, `invented-${name}`, 'target'),
  ]);
  await adapter.logged({ reason: 'authentication-overloaded' });
  t.deepEqual(await Promise.all([logIn(t, id, 'target'), logIn(t, id, 'neighbour')]), [0, 0]);
  t.deepEqual([...new Set(await Promise.all(flood))].sort(), [3, 4]);
  t.is(registry.links.size, links);
  t.notRegex(await (await adapter.get('/metrics')).text(), /invented/);
});

test('a token logs in by its claims or by the client id, until it expires', async (t) => {
  const key = tokenKey();
  const { id } = tenantWithSecrets(['d'], () => key.secret);
  const claims = { aud: 'hono-adapter', tid: id, sub: 'd', iss: 'factory' };
  const withToken = (password, clientId) => connackOf(t, port, id, 'ignored', { password, clientId });
  t.is(await withToken(await key.sign(claims), 'c'), 0);
  t.like(registry.requests.find(({ tenantId, body }) => tenantId === id && body.type).body, {
    type: 'rpk',
    iss: 'factory',
  });
  t.is(await withToken(await key.sign({}), `tenants/${id}/devices/d`), 0);
  t.is(await withToken(await tokenKey().sign(claims), 'c'), 4);

  // A token at the end of its ten minutes of skew. On a busy machine a login needs more of them left.
  let [device, exp] = [];
  for (let seconds = 0.5; device === undefined && seconds < 20; seconds *= 2) {
    exp = Date.now() / 1000 - 600 + seconds;
    const password = await key.sign({ ...claims, iat: exp - 1, exp });
    device = await connectDevice(t, port, id, 'd', { password }).catch(() => undefined);
  }
  await until(() => Date.now() > (exp + 600) * 1000);
  await device.publish('t');
  await adapter.logged({ reason: 'token-expired', tenantId: id, msg: 'connection closed' });
  t.deepEqual(network.at(`telemetry/${id}`).messages, []);
});

test('with an empty password, the username is the whole login in Base64', async (t) => {
  const { id } = registry.addTenant({ d: {} });
  const packed = (password) => ({ username: btoa(`d@${id}:${password}`), password: Buffer.alloc(0) });
  t.deepEqual([await logIn(t, id, 'd', packed(PASSWORD)), await logIn(t, id, 'd', packed('wrong'))], [0, 4]);
});

test('the host name finds the tenant of a shared CA by its alias', async (t) => {
  const ca = issue('shared', { ca: true });
  const { id, record } = registry.addTenant({ 'CN=d': {} });
  record['trusted-ca'] = [{ 'subject-dn': 'CN=shared', 'public-key': ca.publicKey, algorithm: 'EC' }];
  registry.addTenant({}, { ...record, 'tenant-id': id }, 'alias');
  const { key, cert } = issue('d', { issuer: ca });
  const options = { protocol: 'mqtts', rejectUnauthorized: false, key, cert };
  const device = await connectDevice(t, mqtts, id, undefined, { ...options, servername: 'alias.iot.example' });
  await device.publish('t');
  t.is(network.at(`telemetry/${id}`).messages.length, 1);
  t.is(await connackOf(t, mqtts, id, undefined, { ...options, servername: 'other.iot.example' }), 4);
  t.is(await connackOf(t, port, 'alias', 'CN=d'), 5);
});

test("a client id takes over only the same device's connection, on any shard", async (t) => {
  const { id } = registry.addTenant({ d: {}, other: {} });
  const connect = (deviceId, clientId) => connectDevice(t, port, id, deviceId, { clientId });
  const bystanders = [await connect('other', 'same'), await connect('d', 'different')];
  let older = await connect('d', 'same');
  for (let round = 0; round < 4; round++) {
    const newer = await connect('d', 'same');
    await older.closed;
    older = newer;
  }
  for (const device of [...bystanders, older]) await device.publish('t');
  t.is(network.at(`telemetry/${id}`).messages.length, 3);
});

test('a notification disconnects a disabled device at once, and keeps it out', async (t) => {
  const tenant = registry.addTenant({ d: {}, other: {} });
  const [device, other] = await Promise.all(['d', 'other'].map((name) => connectDevice(t, port, tenant.id, name)));
  delete tenant.devices.d;
  const change = {
    type: 'device-change-v1',
    'tenant-id': tenant.id,
    'device-id': 'd',
    change: 'UPDATE',
    enabled: false,
  };
  const link = await until(() => [...network.links].find(({ address }) => address === 'notification/registry-device'));
  link.send({ body: rhea.message.data_section(Buffer.from(JSON.stringify(change))) });
  await device.closed;
  t.is(await logIn(t, tenant.id, 'd'), 4);
  await other.publish('t');
  t.is(network.at(`telemetry/${tenant.id}`).messages.length, 1);
});
