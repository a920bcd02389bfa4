import { request } from 'node:http';
import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { consoleOf } from '../support/console.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { tenantWithLogin } from '../support/login-kinds.ts';
import { allPorts } from '../support/logins.ts';
import { runMooring } from '../support/run-mooring.ts';
import { SCHEMES } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const file = fileScope();
const site = await startFakeSite(file, {
  ...allPorts(file),
  MOORING_STATUS_TOKEN: 'hush-token',
  HONO_TENANT_USERNAME: 'adapter',
  HONO_TENANT_NAME: `name-$\{DB_PASSWORD}`,
  DB_PASSWORD: 'hush-inserted',
  HONO_DEVICECONNECTION_PASSWORD: 'hush-password',
  HONO_MQTT_MAPPERENDPOINTS_M_HOST: '127.0.0.1',
  HONO_MQTT_MAPPERENDPOINTS_M_URI: '/map?code=hush-query',
});
test.after.always(file.close);
const api = consoleOf(site.adapter);
const devicesIn = ({ connections }) => connections.map(({ deviceId }) => deviceId);
const subscribe = (...filters) => ({
  cmd: 'subscribe',
  messageId: 99,
  subscriptions: filters.map((topic) => ({ topic, qos: 0 })),
});

test('pages are sorted across the shards, and a connection that ends shifts none', async (t) => {
  const ids = ['g', 'a', 'e', 'c', 'b', 'f', 'd'];
  const tenant = site.tenant({}, Object.fromEntries(ids.map((id) => [id, {}])));
  for (const id of [...ids, 'c']) await tenant.connect(t, id);
  const first = await api.find({ tenant: tenant.id, limit: 3 });
  t.deepEqual([devicesIn(first), first.total, first.complete], [['a', 'b', 'c'], 8, true]);
  await api.call('DELETE', `connections/${first.connections[0].id}`);
  const second = await api.find({ tenant: tenant.id, limit: 3, after: first.next });
  const third = await api.find({ tenant: tenant.id, limit: 2, after: second.next });
  t.deepEqual([devicesIn(second), devicesIn(third), third.next], [['c', 'd', 'e'], ['f', 'g'], undefined]);
  const all = [first, second, third].flatMap(({ connections }) => connections);
  t.is(new Set(all.map(({ id }) => id.split('-')[0])).size, 2);
});

test('a client is found by its tenant, device, client id, address, or a device behind it', async (t) => {
  const tenant = site.tenant({}, { 'Pump-7': {}, 'pump-77': {}, hub: {}, valve: { via: ['hub'] } });
  await tenant.connect(t, 'Pump-7', { clientId: 'a.(b' });
  await tenant.connect(t, 'pump-77', {}, { from: '127.0.7.7' });
  await (await tenant.connect(t, 'hub')).publish('t//valve');
  for (const [query, expected] of [
    [{ search: 'PUMP-7' }, ['Pump-7', 'pump-77']],
    [{ device: 'Pump-7' }, ['Pump-7']],
    [{ device: 'pump' }, []],
    [{ search: '.(' }, ['Pump-7']],
    [{ clientId: 'a.(b' }, ['Pump-7']],
    [{ search: '0.7.7' }, ['pump-77']],
    [{ address: '127.0.7.7' }, ['pump-77']],
    [{ address: '127.0.7' }, []],
    [{ device: 'valve' }, ['hub']],
    [{ search: 'alv' }, ['hub']],
    [{ device: 'valve', tenant: 'other' }, []],
  ]) {
    t.deepEqual(devicesIn(await api.find({ tenant: tenant.id, ...query })), expected, JSON.stringify(query));
  }
});

test('one client has its subscriptions, devices, counts and last refusals', async (t) => {
  const tenant = site.tenant({}, { hub: {}, valve: { via: ['hub'] } });
  const hub = await tenant.connect(t, 'hub', { keepalive: 77 }, { version: 5 });
  await hub.ask(subscribe('c//valve/q/#', 'error///#', ...'123456'));
  await hub.publish('t//valve', 'four');
  for (let count = 0; count < 2; count++) await hub.ask(hub.packet('x/?on-error=ignore&key=hush'));
  await hub.next();
  await hub.next();
  const details = await api.describe({ tenant: tenant.id });
  t.like(details, { deviceId: 'hub', mqttVersion: '5', keepAliveSeconds: 77, tls: undefined, hasWill: false });
  t.like(details.counts, { messages: 3, payloadBytes: 6, unanswered: 0, refusals: 8, subscriptions: 2, devices: 1 });
  t.deepEqual(details.subscriptions, [
    { filter: 'c//valve/q/#', qos: 0 },
    { filter: 'error///#', qos: 0 },
  ]);
  t.deepEqual(details.devices, [{ tenantId: tenant.id, deviceId: 'valve' }]);
  t.deepEqual(
    details.refusals.map(({ topic, count }) => `${count} ${topic}`),
    ['2 x/?on-error=ignore&key=***', '1 6', '1 5', '1 4', '1 3'],
  );
});

for (const scheme of SCHEMES) {
  test(`a client on ${scheme} is described and disconnected`, async (t) => {
    const tenant = site.tenant();
    const device = await tenant.connect(t, 'd', {}, { scheme, version: 5 });
    const { id, transport, address, tls } = await api.describe({ tenant: tenant.id });
    t.deepEqual([transport, address], [scheme, `127.0.0.1:${device.socket.tcp.localPort}`]);
    const own = device.socket.tls;
    t.deepEqual([tls?.version, tls?.cipherSuite], [own?.getProtocol(), own?.getCipher().standardName]);
    t.like(await api.call('DELETE', `connections/${id}`), { status: 200, deviceId: 'd' });
    t.like(await device.next(), { cmd: 'disconnect', reasonCode: 0x98 });
    const action = await site.adapter.logged({ msg: 'an operator disconnected a client', tenantId: tenant.id });
    t.regex(action.operator, /^127\.0\.0\.1:\d+$/);
    await site.adapter.logged({ reason: 'disconnected-by-operator', tenantId: tenant.id });
    t.is((await api.call('DELETE', `connections/${id}`)).status, 404);
  });
}

for (const login of ['password', 'token', 'certificate']) {
  test(`a login with a ${login} is described without its secret`, async (t) => {
    const { tenant, authId, good, secret } = await tenantWithLogin(site.registry, login);
    await (await site.open(t, good[1])).logIn(tenant.id, 'p1', good[0]);
    const details = await api.describe({ tenant: tenant.id, device: authId });
    t.like(details, { login, authId, deviceId: 'pump' });
    t.is(details.tls?.certificate.issuer, tenant.issuer);
    t.is(details.tokenValidUntil > details.connectedAt, login === 'token');
    t.false(JSON.stringify(details).includes(secret));
  });
}

test('a faulty request is told what is wrong', async (t) => {
  for (const [method, path, body, error] of [
    ['GET', 'connections?limit=201', undefined, /^limit must be a whole number from 1 to 200/],
    ['GET', 'connections?after=e30', undefined, /^after must be/],
    ['GET', 'connections?deviceId=d', undefined, /^"deviceId" is not known/],
    ['POST', 'traces', { tenant: 'T' }, /needs a device/],
    ['POST', 'traces', { device: 7 }, /^device must be a text/],
    ['POST', 'traces', { device: 'd', seconds: 3601 }, /^seconds must be/],
    ['POST', 'traces', { device: 'd', payloads: 'no' }, /^payloads must be/],
    ['POST', 'traces', ['d'], /JSON object/],
  ]) {
    const answer = await api.call(method, path, body);
    t.is(answer.status, 400);
    t.regex(answer.error, error);
  }
  t.is((await api.call('POST', 'traces', { device: 'd'.repeat(40_000) })).status, 413);
});

test("another site's page can neither read nor act, and a stranger needs the token", async (t) => {
  const tenant = site.tenant();
  const device = await tenant.connect(t);
  const path = `/api/connections/${(await api.describe({ tenant: tenant.id })).id}`;
  const statusOf = (method, path, headers) =>
    new Promise((resolve) => {
      request(api.url + path, { method, headers }, (reply) => resolve(reply.resume().statusCode)).end();
    });
  const everything = [
    ...['/', '/console.js', '/status.json', '/api/about', '/api/history', '/api/connections', path].map((one) => [
      'GET',
      one,
    ]),
    ['DELETE', path],
    ['POST', '/api/traces'],
  ];
  for (const [headers, status] of [
    [{ 'sec-fetch-site': 'cross-site', authorization: 'Bearer hush-token' }, 403],
    [{ 'sec-fetch-site': 'same-site', 'sec-fetch-dest': 'iframe' }, 403],
    [{ origin: 'http://127.0.0.1:1' }, 403],
    [{ origin: 'null' }, 403],
    [{ host: 'rebound.example', origin: 'http://rebound.example' }, 401],
    [{ 'x-forwarded-for': '192.0.2.1' }, 401],
  ]) {
    for (const route of everything)
      t.is(await statusOf(...route, headers), status, `${route} ${JSON.stringify(headers)}`);
  }
  t.is(await statusOf('POST', '/api/traces', { 'content-type': 'text/plain' }), 415);
  t.is(await device.ping(), 'pingresp');
  t.is(await statusOf('GET', '/', { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': 'document' }), 200);
  const proxied = { host: 'ops.example', origin: 'http://ops.example', authorization: 'Bearer hush-token' };
  t.is(await statusOf('DELETE', path, proxied), 200);
});

test('the settings in effect are shown without secrets', async (t) => {
  const { version, settings } = await api.call('GET', 'about');
  const setting = (name) => settings.find((one) => one.name === name);
  t.regex(version, /^\d+\.\d+\.\d+/);
  t.like(setting('HONO_TENANT_NAME'), { value: 'name-********', origin: 'the environment' });
  t.like(setting('HONO_MQTT_MAX_PAYLOAD_SIZE'), { value: '2048', origin: undefined });
  t.true(Number(setting('HONO_MQTT_MAX_CONNECTIONS').value) > 0);
  t.is(setting('MOORING_PROFILE').value, 'hono1');
  t.notRegex(JSON.stringify(settings), /hush/);
});

test('the history is there without anybody having asked for it', async (t) => {
  const tenant = site.tenant();
  await (await tenant.connect(t)).publish('t');
  const history = async (after = 0) => (await api.call('GET', `history?after=${after}`)).points;
  const point = await until(async () => (await history()).find(({ forwardedPerSecond }) => forwardedPerSecond > 0));
  t.true(point.cpuPercent > 0 && point.rssBytes > 0 && point.forwardingMs >= 0);
  t.true((await history()).some(({ loginsPerSecond }) => loginsPerSecond > 0));
  t.true((await history(point.at)).every(({ at }) => at > point.at));
});

test('the command line lists, shows and disconnects, and what a device says cannot steer the terminal', async (t) => {
  const tenant = site.tenant({}, { a: {}, b: {} });
  const device = await tenant.connect(t, 'a', { clientId: 'x\u001b[2J' });
  await tenant.connect(t, 'b');
  const run = (...args) => runMooring(t, ['connections', '--url', api.url, ...args]).ended;
  const list = await run('--tenant', tenant.id, '--limit', '1');
  const [, id] = /^(\S+) +T\d+ +a +x\\u001b\[2J +127\.0\.0\.1:\d+ +mqtt /m.exec(list.stdout);
  const [, after] = /^1 of 2.* --after (\S+)$/m.exec(list.stderr);
  const [next, shown] = await Promise.all([run('--tenant', tenant.id, '--after', after, '--json'), run('--show', id)]);
  t.is(JSON.parse(next.stdout).deviceId, 'b');
  t.regex(shown.stdout, /Client id +x\\u001b\[2J\n.*Login +password, as a\n/s);
  t.like(await run('--disconnect', id), { code: 0, stdout: `Disconnected a of ${tenant.id}\n` });
  await device.closed;
  t.like(await run('--show', id), { code: 1, stdout: '' });
});
