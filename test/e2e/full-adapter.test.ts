import { hashSync } from '@node-rs/bcrypt';
import test from 'ava';
import { startFakeSite } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

const idsOf = (count) => Array.from({ length: count }, (_, index) => `d${index}`);
const devicesOf = (count) => Object.fromEntries(idsOf(count).map((id) => [id, {}]));
const stillOpen = (devices) => devices.filter(({ socket }) => !socket.closed);
const codeOf = async (t, site, { id }, deviceId, fields) =>
  (await (await site.open(t)).logIn(id, deviceId, fields)).returnCode;

for (const [who, settings] of [
  ['devices', {}],
  ['devices of two registry actors', { MOORING_REGISTRY_ACTORS: 2 }],
  ['anonymous clients', { HONO_MQTT_AUTHENTICATION_REQUIRED: false }],
]) {
  test.serial(`the adapter's limit is exact across shards, for ${who}`, async (t) => {
    const site = await startFakeSite(t, { HONO_MQTT_MAX_CONNECTIONS: 20, ...settings });
    const tenant = site.tenant({}, devicesOf(80));
    const codes = await Promise.all(idsOf(80).map((id) => codeOf(t, site, tenant, id)));
    t.deepEqual(codes.sort(), [...Array(20).fill(0), ...Array(60).fill(3)]);
  });
}

test.serial('a full adapter closes the oldest connection of the login that has most', async (t) => {
  const site = await startFakeSite(t, { HONO_MQTT_MAX_CONNECTIONS: 8 });
  const [greedy, other] = [site.tenant({}, { d: {}, pair: {} }), site.tenant({}, devicesOf(7))];
  const pair = [await greedy.connect(t, 'pair'), await greedy.connect(t, 'pair')];
  const held = [];
  while (held.length < 6) held.push(await greedy.connect(t, 'd', {}, { version: 5 }));
  t.is(await codeOf(t, site, other, 'd0', { password: Buffer.from('wrong') }), 4);

  const newcomers = await Promise.all(idsOf(3).map((id) => other.connect(t, id)));
  for (const device of held.slice(0, 3)) t.like(await device.next(), { cmd: 'disconnect', reasonCode: 0x9c });
  for (const device of [...pair, ...held.slice(3)]) t.is(await device.ping(), 'pingresp');
  await site.adapter.logged({ reason: 'adapter-connection-limit', tenantId: greedy.id, deviceId: 'd' });

  newcomers.push(...(await Promise.all(['d3', 'd4', 'd5'].map((id) => other.connect(t, id)))));
  t.is(await codeOf(t, site, other, 'd6'), 3);
  for (const device of [pair[1], held[5], ...newcomers]) t.is(await device.ping(), 'pingresp');
  await until(() => stillOpen([...pair, ...held]).length === 2);
});

test.serial("a device's dead connection gives its place to the device itself, and to no other", async (t) => {
  const site = await startFakeSite(t, { HONO_MQTT_MAX_CONNECTIONS: 2 });
  const tenant = site.tenant({}, devicesOf(3));
  const [bystander, dead] = [await tenant.connect(t, 'd0'), await tenant.connect(t, 'd1')];
  t.is(await codeOf(t, site, tenant, 'd2'), 3);
  t.is(await (await tenant.connect(t, 'd1', { clientId: 'new' })).publish('t'), 'puback');
  await dead.closed;
  t.is(await bystander.ping(), 'pingresp');
});

test.serial('a device cannot pile up Wills by taking its own place again and again', async (t) => {
  const site = await startFakeSite(t, { HONO_MQTT_MAX_CONNECTIONS: 1, MOORING_WILLS: true });
  const tenant = site.tenant();
  tenant.event.outcome = 'hold';
  const logIn = () => codeOf(t, site, tenant, 'd', { will: { topic: 'e', payload: 'gone' } });
  for (let count = 0; count <= 16; count++) t.is(await logIn(), 0);
  t.is(await logIn(), 3);
  await tenant.event.received(16);
  tenant.event.held[0].settle('accepted');
  await until(async () => (await logIn()) === 0);
});

test.serial('logins with a stale bcrypt password that give up and retry take no place', async (t) => {
  const site = await startFakeSite(t, { HONO_MQTT_MAX_CONNECTIONS: 30 });
  const [stale, other] = [site.tenant({}, devicesOf(10)), site.tenant({}, devicesOf(30))];
  const secrets = [{ 'hash-function': 'bcrypt', 'pwd-hash': hashSync('changed', 10) }];
  for (const id of idsOf(10)) stale.credentials[id] = { secrets };
  for (let round = 0; round < 6; round++) {
    for (const id of idsOf(10)) {
      const { send, socket } = await site.open(t);
      send({ cmd: 'connect', clientId: id, username: `${id}@${stale.id}`, password: Buffer.from(`old${round}`) });
      socket.end();
    }
  }
  t.deepEqual(await Promise.all(idsOf(30).map((id) => codeOf(t, site, other, id))), Array(30).fill(0));
});

test.serial("a tenant's waiting logins leave room for others, also when their clients have left", async (t) => {
  const site = await startFakeSite(t, { MOORING_MAX_PENDING_CONNECTIONS: 20, MOORING_SHARDS: 1 });
  const [slow, other] = [site.tenant(), site.tenant()];
  const { promise, resolve } = Promise.withResolvers();
  slow.intercept = ({ api }) => (api === 'credentials' ? promise : undefined);
  for (let count = 1; count <= 30; count++) {
    const { send, socket, next } = await site.open(t);
    send({ cmd: 'connect', clientId: 'd', username: `d@${slow.id}`, password: Buffer.from('secret') });
    if (count > 18) t.like(await next(), { returnCode: 3 });
    else await other.connect(t);
    socket.destroy();
  }
  t.is(await (await other.connect(t)).publish('t'), 'puback');
  await site.adapter.logged({ reason: 'authentication-overloaded' });
  resolve();
  await until(async () => (await codeOf(t, site, slow, 'd')) === 0);
});

test.serial("a tenant's waiting logins cannot take all file descriptors", async (t) => {
  const node = ['sh', '-c', 'ulimit -n 300 && exec "$@"', 'sh', process.execPath];
  const site = await startFakeSite(t, { MOORING_SHARDS: 1 }, { node });
  const [slow, other] = [site.tenant(), site.tenant()];
  slow.intercept = ({ api }) => (api === 'credentials' ? new Promise(() => {}) : undefined);
  const resident = await other.connect(t);
  for (let count = 1; count <= 200; count++) {
    const { send, socket, next } = await site.open(t);
    send({ cmd: 'connect', clientId: 'd', username: `d@${slow.id}`, password: Buffer.from('secret') });
    // Sockets that a busy shard has not read yet count as silent, and would make room.
    await resident.ping();
    if (count > 170) t.like(await next(), { returnCode: 3 });
    socket.end();
  }
  t.is(await (await other.connect(t)).publish('t'), 'puback');
});
