import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { sharedFakeSite, texts } from '../support/fake-site.ts';
import { until } from '../support/until.ts';

const TAKEOVER = { MOORING_WILLS: true, MOORING_CLIENT_ID_TAKEOVER: true, MOORING_LINKS: 2 };
const site = sharedFakeSite(test, {
  ...TAKEOVER,
  HONO_CONNECTION_EVENTS_PRODUCER: 'events',
  MOORING_REGISTRY_ACTORS: 2,
});
const withoutEvents = sharedFakeSite(test, TAKEOVER);

const withWill = (topic = 'e') => ({ will: { topic, payload: 'will', qos: 1 } });
const story = ({ event }) => texts(event.messages).map((text) => (text === 'will' ? text : JSON.parse(text).cause));
const logIn = async (t, where, { id }, fields) => (await where.open(t)).logIn(id, 'd', fields);

test.serial("each connection's Will and event come before its successor's, on whichever shard", async (t) => {
  const tenant = site.tenant({}, { d: {}, other: {} });
  const rounds = 12;
  for (let round = 0; round <= rounds; round++) {
    if (round % 3 === 0) await site.open(t);
    await tenant.connect(t, 'd', withWill());
  }
  const round = ['connected', 'will', 'disconnected'];
  t.deepEqual(story(tenant), [...Array(rounds).fill(round).flat(), 'connected']);
});

test.serial('of many logins at once, the one that stays is reported last', async (t) => {
  const tenant = site.tenant();
  const devices = await Promise.all(Array.from({ length: 30 }, () => site.open(t)));
  const connacks = await Promise.all(devices.map((device) => device.logIn(tenant.id, 'd', withWill())));
  await until(() => devices.filter(({ socket }) => !socket.closed).length === 1);
  t.deepEqual(
    connacks.filter(({ cmd, returnCode }) => cmd === 'connack' && returnCode !== 0 && returnCode !== 3),
    [],
  );
  t.regex(story(tenant).join(' '), /^(connected (will )?disconnected )*connected$/);
});

for (const [title, end] of [
  ['that is taken over', () => {}],
  ['that has just ended by itself', (older, { telemetry }) => older.socket.destroy() && telemetry.received()],
]) {
  test(`a login waits for the outcome of the Will of a connection ${title}`, async (t) => {
    const tenant = site.tenant();
    tenant.telemetry.outcome = 'hold';
    await end(await tenant.connect(t, 'd', withWill('t')), tenant);
    const connack = logIn(t, site, tenant);
    await Promise.all([tenant.telemetry.received(), tenant.event.received(2)]);
    await tenant.connect(t, 'd', { clientId: 'another' });
    await sleep(100);
    t.deepEqual(story(tenant), ['connected', 'disconnected', 'connected']);
    tenant.telemetry.held[0].settle('accepted');
    t.like(await connack, { returnCode: 0 });
  });
}

test('a Will that gets no outcome refuses logins in time, and only until it has one', async (t) => {
  const tenant = site.tenant();
  tenant.telemetry.outcome = 'hold';
  await tenant.connect(t, 'd', withWill('t'));
  for (let attempt = 0; attempt < 2; attempt++) t.like(await logIn(t, site, tenant), { returnCode: 3 });
  t.deepEqual(story(tenant), ['connected', 'disconnected']);
  tenant.telemetry.held[0].settle('released');
  t.like(await logIn(t, site, tenant), { returnCode: 0 });
});

test('without connection events, such a Will only delays the login', async (t) => {
  const tenant = withoutEvents.tenant();
  tenant.event.outcome = 'hold';
  await tenant.connect(t, 'd', withWill());
  t.like(await logIn(t, withoutEvents, tenant), { returnCode: 0 });
  t.deepEqual(story(tenant), ['will']);
  t.false(withoutEvents.adapter.log.some(({ reason }) => reason === 'outcome-timeout'));
});
