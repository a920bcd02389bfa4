// One console for the site: two adapters at one bundled registry, and a third at another on the same store.
import test from 'ava';
import { startLookupServer } from '../../src/bundled/registry/lookup-server.ts';
import { SITE } from '../../src/mailboxes/site.ts';
import { registrySettings } from '../support/adapter.ts';
import { connectBare } from '../support/bare-amqp.ts';
import { consoleOf, eventIn, titlesOf } from '../support/console.ts';
import { startFakeSite } from '../support/fake-site.ts';
import { runMooring } from '../support/run-mooring.ts';
import { startSite } from '../support/site.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { until } from '../support/until.ts';

const site = await startSite();
const [, dataDirectory, , databaseUrl] = site.storeFlags;
const operator = { username: 'adapter', password: 'open sesame' };
const second = await startLookupServer({
  host: '127.0.0.1',
  port: 0,
  token: operator.password,
  databaseUrl,
  runtime: { dataDirectory, logLevel: 'silent' },
});
const proxy = await startProxy(site.registryPort);
// Each has a token of its own, and the others' consoles do not trust this machine.
const guarded = { MOORING_TRUST_LOOPBACK: false, MOORING_SHARDS: 1 };
const [here, near, far] = await Promise.all([
  site.adapter({ ...registrySettings(proxy.port), HOSTNAME: 'here' }),
  site.adapter({ ...guarded, HOSTNAME: 'near' }),
  site.adapter({
    ...guarded,
    ...registrySettings(second.port, { USERNAME: operator.username, PASSWORD: operator.password }),
    HOSTNAME: 'far',
    MOORING_SINGLE_THREAD: true,
  }),
]);
const api = consoleOf(here);
const instances = async () => (await api.call('GET', 'instances')).instances;
await until(async () => {
  const { instances, complete } = await api.find({});
  return instances === 3 && complete;
});
const run = (t, ...args) => runMooring(t, [...args, '--url', api.url]).ended;
const { serial } = test;
test.after.always(async () => {
  await site.close();
  await Promise.all([second.close(), proxy.stop()]);
});

for (const [host, adapter] of Object.entries({ near, far })) {
  const instance = `${host}:${adapter.ports.health}`;
  serial(`a device on the instance "${host}" is found, shown, traced and disconnected`, async (t) => {
    const app = await site.tenant(t, { pump: [] });
    const trace = await api.trace(t, { device: `pump@${app.id}`, payloads: true });
    const pump = await app.connect(adapter, 'pump');
    await pump.publish('t', 'wet');
    const events = await trace.seen('sent PUBACK');
    t.like(eventIn(events, 'connection opened'), { fields: { instance } });
    t.like(eventIn(events, 'received PUBLISH'), { payload: { data: 'wet' } });
    const { id, ...details } = await api.describe({ tenant: app.id });
    t.like(details, { instance, deviceId: 'pump', counts: { messages: 1 } });
    t.regex((await run(t, 'connections', '--tenant', app.id)).stdout, new RegExp(`INSTANCE\\n${id} .* ${instance}\\n`));

    t.like(await api.call('DELETE', `connections/${id}`), { status: 200, instance });
    await pump.closed;
    const console = `here:${here.ports.health}`;
    t.regex((await adapter.logged({ msg: 'an operator disconnected a client', console })).operator, /^127/);
    t.is(titlesOf(await trace.seen('connection closed')).filter((title) => title === 'sent PUBACK').length, 1);
    t.is((await api.call('GET', `connections/${id}`)).status, 404);
    t.like((await api.call('GET', `refusals?search=pump@${app.id}`)).refusals, [
      { reason: 'disconnected-by-operator', instance },
    ]);
    await trace.stop();
    await adapter.logged({ msg: 'a trace ended', trace: trace.id });
    await until(async () => (await site.store.db.selectFrom('relayed_messages').selectAll().execute()).length === 0);
  });
}

serial('pages and repeats are merged across the instances', async (t) => {
  const app = await site.tenant(t, { a: [], b: [], c: [], d: [] });
  for (const [id, adapter] of Object.entries({ a: far, b: here, c: near, d: far })) {
    await app.connect(adapter, id);
    await t.throwsAsync(app.connect(adapter, 'a', { password: 'wrong' }));
  }
  const first = await api.find({ tenant: app.id, limit: 3 });
  t.like(first, { total: 4, complete: true, instances: 3, connections: [...'abc'].map((deviceId) => ({ deviceId })) });
  t.like(await api.find({ tenant: app.id, after: first.next }), { connections: [{ deviceId: 'd' }], next: undefined });
  await until(async () => (await api.call('GET', `refusals?search=a@${app.id}`)).refusals[0].count === 4);
});

serial('a burst of large events arrives whole and in order', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  const pump = await app.connect(far, 'pump');
  const trace = await api.trace(t, { tenant: app.id, device: 'pump', payloads: true });
  const payloads = Array.from({ length: 300 }, (_, at) => String(at).padEnd(1000, '"'));
  await Promise.all(payloads.map((payload) => pump.publish('t', payload)));
  t.deepEqual(
    (await trace.seen('sent PUBACK', 300)).flatMap(({ payload }) => payload?.data ?? []),
    payloads,
  );
});

serial('registered devices are found with their status, connected or not', async (t) => {
  const app = await site.tenant(t, { 'meter-1': [], 'meter-2': [], 'meter-3': [], other: [] });
  await app.connect(far, 'meter-1');
  await t.throwsAsync(app.connect(near, 'meter-2', { password: 'wrong' }));
  const first = await until(async () => {
    const page = await api.call('GET', 'devices?search=meter-&limit=2');
    return page.devices[0].connected && page.devices[1].lastRefusal && page;
  });
  t.like(first.devices, [
    { tenantId: app.id, deviceId: 'meter-1', instance: `far:${far.ports.health}` },
    { deviceId: 'meter-2', connected: false, lastRefusal: { reason: 'bad-credentials' } },
  ]);
  t.deepEqual(await api.call('GET', `devices?search=meter-&after=${first.next}`), {
    status: 200,
    devices: [{ tenantId: app.id, deviceId: 'meter-3', connected: false }],
  });
  for (const query of ['search=%00', 'after=e30', 'device=d'])
    t.is((await api.call('GET', `devices?${query}`)).status, 400);
  t.regex((await run(t, 'connections', '--registered', 'meter-')).stdout, /meter-1 +on far:.*meter-3 +no +never/s);
  t.regex(
    (await run(t, 'connections', `meter-2@${app.id}`)).stderr,
    /^No connection matches.*meter-2 +no .*bad-credentials/s,
  );
});

serial("neither a tenant's token nor a stranger gets at the consoles or the relay", async (t) => {
  const app = await site.tenant(t, {});
  const added = await runMooring(t, ['token', 'add', 'app', '--tenant', app.id, '--json', ...site.storeFlags]).ended;
  const { token } = JSON.parse(added.stdout);
  const headers = { authorization: `Bearer ${token}` };
  for (const path of ['instances', 'devices', 'refusals', 'connections', 'traces']) {
    t.is((await fetch(`${api.url}/api/${path}`, { headers })).status, 401);
    t.is((await fetch(`${consoleOf(near).url}/api/${path}`)).status, 401);
  }
  for (const login of [
    {},
    { username: 'anonymous' },
    { ...operator, password: 'x' },
    { ...operator, password: token },
  ]) {
    await t.throwsAsync(connectBare(t, second.port, login), { message: 'refused' });
  }
  const ask = await (await connectBare(t, second.port, operator)).api(SITE);
  t.is((await ask('instances')).body.instances.length, 3);
});

serial('faulty requests and messages are refused, and harm no instance', async (t) => {
  const ask = await (await connectBare(t, second.port, operator)).api(SITE);
  const to = (await instances()).map(({ id }) => id);
  for (const [subject, body] of [
    ['post', { to: Array(257).fill('a'), message: '' }],
    ['post', { to, message: '\0' }],
    ['collect', { id: 'a' }],
    ['findDevices', { limit: 501 }],
    ['constructor', {}],
  ]) {
    t.is((await ask(subject, {}, body)).status, 400, subject);
  }
  const calls = [
    { method: 'constructor' },
    { method: 'search', request: { limit: 1e9 } },
    { method: 7 },
    { result: 1 },
  ];
  for (const message of ['{', 'null', ...calls.map((call) => JSON.stringify({ from: 'a', call: 'b', ...call }))]) {
    t.is((await ask('post', {}, { to, message })).status, 200);
  }
  t.like(await api.find({}), { instances: 3, complete: true });
});

serial('a trace reaches an instance that starts later, and one that stops leaves the list', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  const trace = await api.trace(t, { tenant: app.id, device: 'pump' });
  const late = await site.adapter({ MOORING_SINGLE_THREAD: true }, t);
  await late.logged({ msg: 'an operator started a trace', trace: trace.id });
  await (await app.connect(late, 'pump')).publish('t');
  await trace.seen('sent PUBACK');
  await late.stop();
  await until(async () => (await instances()).length === 3);
  t.like(await api.find({ tenant: app.id }), { complete: true, instances: 3 });
});

serial('a killed instance is named as missing, and then listed as silent', async (t) => {
  const name = `far:${far.ports.health}`;
  await until(async () => (await instances()).every(({ load }) => load?.rssBytes > 0));
  await far.stop('SIGKILL');
  t.like(await api.find({}), { complete: false, missing: [name] });
  await until(async () => (await instances()).some(({ alive }) => !alive));
  t.like(await api.find({}), { complete: true, instances: 2 });
  t.regex(
    (await run(t, 'connections', '--instances')).stdout,
    new RegExp(`${name} +silent since .*\\nhere:\\d+ +ready +\\d`),
  );
});

serial('without its registry, a console still shows its own clients, and says what is missing', async (t) => {
  const app = await site.tenant(t, { pump: [] });
  await app.connect(here, 'pump');
  await proxy.stop();
  await until(async () => (await api.call('GET', 'instances')).site === 'unreachable');
  const page = await api.find({ tenant: app.id });
  t.like(page, { total: 1, complete: false, missing: ['the registry'] });
  t.is((await api.call('GET', `connections/${page.connections[0].id}`)).status, 200);
  t.is((await api.call('GET', 'devices')).status, 503);
});

test("beside Hono's registry the site view is off, and says so", async (t) => {
  const { call } = consoleOf((await startFakeSite(t)).adapter);
  t.like(await call('GET', 'instances'), { site: 'off', instances: [{ alive: true }] });
  t.like(await call('GET', 'connections'), { complete: true, instances: 1 });
  t.regex((await call('GET', 'devices')).error, /site view is off/);
});
