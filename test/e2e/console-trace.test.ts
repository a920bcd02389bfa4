import test from 'ava';
import { fileScope } from '../support/adapter.ts';
import { consoleOf, eventIn, titlesOf } from '../support/console.ts';
import { startFakeSite, texts } from '../support/fake-site.ts';
import { tenantWithLogin } from '../support/login-kinds.ts';
import { allPorts } from '../support/logins.ts';
import { runMooring } from '../support/run-mooring.ts';
import { SCHEMES } from '../support/sockets.ts';
import { until } from '../support/until.ts';

const file = fileScope();
const node = [process.execPath, '--import', import.meta.resolve('../chaos/actor-killer.ts')];
const site = await startFakeSite(file, { ...allPorts(file), MOORING_WILLS: true }, { node, ipc: true });
test.after.always(file.close);
const api = consoleOf(site.adapter);
const MESSAGE = ['received PUBLISH', 'downstream forwarded', 'outcome accepted', 'sent PUBACK'];
// Only a few traces may run at once.
const serial = test.serial;

for (const [at, scheme] of SCHEMES.entries()) {
  serial(
    `a device that is connected on ${scheme}, with a known route, is traced and its neighbour is not`,
    async (t) => {
      const tenant = site.tenant({}, { d: {}, other: {} });
      const how = { scheme, version: [3, 4, 5, 5][at] };
      const [device, other] = [await tenant.connect(t, 'd', {}, how), await tenant.connect(t, 'other')];
      await device.publish('t');
      const trace = await api.trace(t, { tenant: tenant.id, device: 'd' });
      await trace.seen('connection found');
      await other.publish('t');
      await device.publish('t', 'private');
      await device.ping();
      device.send({ cmd: 'disconnect' });
      const events = await trace.seen('connection closed');
      const rest = ['received PINGREQ', 'sent PINGRESP', 'received DISCONNECT', 'connection closed'];
      t.deepEqual(titlesOf(events), ['connection found', ...MESSAGE, ...rest]);
      t.like(events[0].fields, { transport: scheme, deviceId: 'd' });
      t.deepEqual(events[1].fields, { topic: 't', qos: 1, packetId: 2, bytes: 7 });
      t.like(events[2].fields, { network: 'amqp', address: `telemetry/${tenant.id}` });
      t.true(events.every(({ at }, index) => at >= (events[index - 1]?.at ?? 1e12)));
      t.notRegex(JSON.stringify(events), /private/);
      t.is(await site.adapter.metric('hono_messages_received_seconds_count', { tenant: tenant.id }), 3);
    },
  );
}

for (const login of ['password', 'token', 'certificate']) {
  serial(`a refused and an accepted login with a ${login} are traced without the secret`, async (t) => {
    const { tenant, authId, good, bad, reason, secret, deviceOfRefusal } = await tenantWithLogin(site.registry, login);
    const logIn = async ([fields, how]) => (await site.open(t, how)).logIn(tenant.id, 'p1', fields);
    const ofDevice = await api.trace(t, { tenant: tenant.id, device: 'pump', payloads: true });
    const ofRefusal = deviceOfRefusal ? ofDevice : await api.trace(t, { device: 'p1' });
    await site.tenant().connect(t);
    await logIn(bad);
    const refused = await ofRefusal.seen('connection refused');
    const checks = ['lookup tenant', 'lookup credentials', ...(login === 'certificate' ? [] : ['lookup secret'])];
    const start = ['connection opened', 'received CONNECT'];
    t.deepEqual(titlesOf(refused), [
      ...start,
      ...checks.slice(0, deviceOfRefusal ? 3 : 1),
      'sent CONNACK',
      'connection refused',
    ]);
    t.deepEqual(
      [refused.at(-3).failure.reason, refused.at(-2).fields.code, refused.at(-1).fields.authId],
      [reason, 4, authId],
    );
    await logIn(good);
    const all = await ofDevice.seen('connection admitted');
    const admitted = all.filter(({ connection }) => connection === all.at(-1).connection);
    t.deepEqual(titlesOf(admitted), [
      ...start,
      ...checks,
      'lookup registration',
      'lookup limits',
      'connection admitted',
      'sent CONNACK',
    ]);
    t.like(admitted.at(-2).fields, { login, authId, deviceId: 'pump' });
    t.false(JSON.stringify([refused, all]).includes(secret));
  });
}

serial('a client that the registry cannot place is traced by what it claims, or by its address', async (t) => {
  const [byName, byAddress] = [
    await api.trace(t, { tenant: 'acme', device: 'lost' }),
    await api.trace(t, { address: '127.0.9.9' }),
  ];
  await (await site.open(t)).logIn('acne', 'lost', { clientId: 'c' });
  await (await site.open(t)).logIn('', '', { clientId: 'lost', username: btoa('lost:hush') });
  const events = await byName.seen('connection refused', 2);
  const reasons = events.filter(({ name }) => name === 'refused').map(({ failure }) => failure.reason);
  t.deepEqual(reasons.sort(), ['bad-credentials', 'tenant-unknown']);
  t.false(JSON.stringify(events).includes(btoa('lost:hush')));
  (await site.open(t, { from: '127.0.9.9' })).send([0x16, 3, 1]);
  t.is((await byAddress.seen('connection refused')).at(-1).failure.reason, 'tls-on-plain-port');
});

serial("of a gateway's traffic, a trace has only its own device's, also behind an alias", async (t) => {
  const tenant = site.tenant({}, { hub: {}, valve: { via: ['hub'] }, valve2: { via: ['hub'] } });
  const trace = await api.trace(t, { device: 'valve', payloads: true });
  const hub = await tenant.connect(t, 'hub', {}, { version: 5 });
  await hub.publish('t', 'own');
  await hub.publish('t//valve2', 'other');
  await hub.publish('t//valve/?token=hush', 'first', {
    properties: { topicAlias: 1, userProperties: { key: 'hush' } },
  });
  await hub.publish('', Buffer.alloc(1500, 0xff), { properties: { topicAlias: 1 } });
  hub.socket.destroy();
  const events = await trace.seen('connection closed');
  const first = MESSAGE.toSpliced(1, 0, 'lookup registration');
  t.deepEqual(titlesOf(events), ['connection found', ...first, ...MESSAGE, 'connection closed']);
  t.like(events[1], {
    fields: { topic: 't//valve/?token=***' },
    payload: { encoding: 'utf8', data: 'first', truncated: false },
  });
  t.deepEqual(events[6].payload, {
    encoding: 'base64',
    data: Buffer.alloc(1024, 0xff).toString('base64'),
    truncated: true,
  });
  t.notRegex(JSON.stringify(events), /hush/);
});

serial('refusals, a rejection and the Will are traced', async (t) => {
  const tenant = site.tenant();
  tenant.event.outcome = 'rejected';
  const device = await tenant.connect(t, 'd', { will: { topic: 't', payload: 'gone' } });
  const trace = await api.trace(t, { tenant: tenant.id, device: 'd' });
  await device.ask({ cmd: 'subscribe', messageId: 9, subscriptions: [{ topic: 'news', qos: 0 }] });
  await device.publish('e');
  const events = await trace.seen('outcome sent');
  t.like(eventIn(events, 'outcome refused'), { fields: { topic: 'news' }, failure: { reason: 'invalid-filter' } });
  t.is(eventIn(events, 'sent SUBACK').fields.codes, '128');
  t.is(eventIn(events, 'outcome failed').failure.reason, 'message-rejected');
  t.is(eventIn(events, 'received Will').fields.topic, 't');
  t.is(eventIn(events, 'sent PUBACK'), undefined);
});

serial('a trace ends by itself when its time is over or it is full, and its device goes on', async (t) => {
  const tenant = site.tenant();
  const device = await tenant.connect(t);
  const [brief, flooded] = [
    await api.trace(t, { device: 'nobody', seconds: 1 }),
    await api.trace(t, { tenant: tenant.id, device: 'd' }),
  ];
  device.send(...Array.from({ length: 2000 }, () => device.packet('t')));
  t.is(texts(await tenant.telemetry.received(2000)).length, 2000);
  await site.adapter.logged({ msg: 'a trace ended', trace: flooded.id, state: 'full', events: 5000 });
  await site.adapter.logged({ msg: 'a trace ended', trace: brief.id, state: 'expired' });
  t.like(await api.call('GET', `traces/${flooded.id}?after=5000`), { state: 'full', events: [], next: 5000 });
  t.like(await site.adapter.logged({ msg: 'an operator started a trace', trace: brief.id }), {
    device: 'nobody',
    payloads: false,
  });
});

serial('only eight traces run at once', async (t) => {
  const traces = await Promise.all(Array.from({ length: 8 }, () => api.trace(t, { device: 'nobody' })));
  t.is((await api.call('POST', 'traces', { device: 'nobody' })).status, 429);
  t.is((await traces[0].stop()).state, 'stopped');
  await api.trace(t, { device: 'nobody' });
});

serial('the command line prints a trace, and Ctrl-C stops it in the adapter', async (t) => {
  const tenant = site.tenant();
  const { child, output, ended } = runMooring(t, ['trace', 'd', '--tenant', tenant.id, '--payloads', '--url', api.url]);
  await until(() => output.stderr.includes('Tracing d'));
  await (await tenant.connect(t)).publish('t', 'a\n\u001b[2J');
  await until(() => output.stdout.includes('PUBACK'));
  child.kill('SIGINT');
  const { code, stdout } = await ended;
  t.is(code, 0);
  t.regex(
    stdout,
    /^\d\d:\d\d:\d\d\.\d{3} \S+ received +PUBLISH topic=t qos=1 packetId=1 bytes=6\n +payload: a\\n\\u001b\[2J$/m,
  );
  const { trace } = await site.adapter.logged({ msg: 'an operator started a trace', tenant: tenant.id });
  await site.adapter.logged({ trace, state: 'stopped' });
});

serial('a trace goes on after the shards have crashed, and old ids name nobody', async (t) => {
  const tenant = site.tenant();
  await tenant.connect(t);
  const { id } = await api.describe({ tenant: tenant.id });
  const trace = await api.trace(t, { tenant: tenant.id, device: 'd' });
  for (const name of ['shard-0', 'shard-1']) site.adapter.child.send(name);
  await until(async () => (await site.adapter.metric('mooring_actor_restarts_total')) === 2);
  await site.adapter.ready();
  await (await tenant.connect(t)).publish('t');
  t.deepEqual(titlesOf(await trace.seen('sent PUBACK')).slice(-4), MESSAGE);
  t.is((await api.call('DELETE', `connections/${id}`)).status, 404);
});
