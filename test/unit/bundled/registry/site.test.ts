import test from 'ava';
import { digestPassword } from '../../../../src/bundled/registry/passwords.ts';
import { findDevices } from '../../../../src/bundled/registry/site/device-search.ts';
import { Relay } from '../../../../src/bundled/registry/site/relay.ts';
import { scratchStore } from '../../../support/bundled-registry.ts';
import { editDevice } from '../../../support/edit-device.ts';
import { until } from '../../../support/until.ts';

test('devices are found by the start of their id, an auth-id or a username, in any of many tenants', async (t) => {
  const { store } = await scratchStore(t);
  await store.write(async () => {
    for (let at = 100; at < 510; at++) await store.tenants.put(`t${at}`, {});
  });
  for (const name of ['t100/pump', 't100/pump-1', 't100/pumz', 't299/pump-é', 't300/Pump', 't509/pump-2']) {
    await editDevice(store, ...name.split('/'), {});
  }
  await editDevice(store, 't400', '4711', { authId: 'pump', password: digestPassword('x', 'sha-256') });
  const unstored = { tenantId: 't300', credentials: [{ 'auth-id': 'demo', 'device-id': 'Pump' }] };
  for (const [query, expected] of [
    [{ search: 'pump' }, 't100/pump t100/pump-1 t299/pump-é t400/4711 t509/pump-2'],
    [{ search: 'pump', limit: 2, after: ['t100', 'pump'] }, 't100/pump-1 t299/pump-é'],
    [{ search: 'pump', after: ['t400', '4711'] }, 't509/pump-2'],
    [{ search: 'pump@t400' }, 't400/4711'],
    [{ search: 'pump@t100' }, 't100/pump'],
    [{ search: 'pump@t100', tenant: 't400' }, ''],
    [{ search: 'demo' }, 't300/Pump'],
    [{ search: 'demo@t300' }, 't300/Pump'],
    [{ search: 'demo@t100' }, ''],
    [{ search: 'pu%' }, ''],
    [{ tenant: 't100', after: ['t100', 'pump'] }, 't100/pump-1 t100/pumz'],
    [{ limit: 4 }, 't100/pump t100/pump-1 t100/pumz t299/pump-é'],
  ]) {
    const found = await findDevices(store, { limit: 50, ...query }, unstored);
    t.is(found.map(({ tenantId, deviceId }) => `${tenantId}/${deviceId}`).join(' '), expected, JSON.stringify(query));
  }
});

async function twoRegistries(t) {
  const { store } = await scratchStore(t);
  const relays = [0, 1].map(() => new Relay(store, { warn: ({ cause }) => t.fail(cause) }));
  t.teardown(() => relays.map((relay) => relay.close()));
  // In a registry the port keeps the process alive, so neither a relay's timers nor idle connections do.
  const alive = setInterval(() => {}, 1000);
  t.teardown(() => clearInterval(alive));
  return { store, relays, stored: () => store.db.selectFrom('relayed_messages').selectAll().execute() };
}

test('a message reaches an instance at either registry, and only that to another is ever stored', async (t) => {
  const { store, relays, stored } = await twoRegistries(t);
  const next = (relay, id) => until(async () => (await relay.collect({ id, name: id }))[0]);
  const collected = Promise.all([next(relays[0], 'near'), next(relays[1], 'far')]);
  await until(async () => (await relays[0].instances()).length === 2);
  const { add } = store.relayedMessages;
  const recipients = [];
  store.relayedMessages.add = (to, message) => recipients.push(...to) && add.call(store.relayedMessages, to, message);
  await relays[0].post(['near', 'far', 'nobody'], 'hello');
  t.deepEqual([await collected, recipients, await stored()], [['hello', 'hello'], ['far'], []]);
});

test('stored messages are bounded, and those that nobody collects are removed', async (t) => {
  const { store, stored } = await twoRegistries(t);
  await t.throwsAsync(store.relayedMessages.add(Array(33).fill('gone'), 'x'.repeat(2 ** 20)), { message: /too many/ });
  await t.throwsAsync(store.relayedMessages.add(Array(4097).fill('gone'), 'x'), { message: /too many/ });
  await store.relayedMessages.add(['gone'], 'payload');
  await store.write(() => store.db.updateTable('relayed_messages').set({ expires_at: 0 }).execute());
  await until(async () => (await stored()).length === 0);
});

test('messages that wait in memory are bounded, in bytes and in number', async (t) => {
  for (const [message, sent, kept] of [
    ['x'.repeat(2 ** 20), 40, 32],
    ['x', 1100, 1024],
  ]) {
    const [relay] = (await twoRegistries(t)).relays;
    const collect = () => relay.collect({ id: 'slow', name: 'slow' });
    // The first message answers this request, and so takes no room.
    const requests = [collect()];
    for (let at = 0; at <= sent; at++) void relay.post(['slow'], message);
    // Each ends the wait of the one before.
    for (let at = 0; at < 50; at++) requests.push(collect());
    t.is((await Promise.all(requests.slice(1, -1))).flat().length, kept);
  }
});

test('an instance that has vanished is listed until another takes its name', async (t) => {
  const { store, relays } = await twoRegistries(t);
  const listed = async () => (await relays[0].instances()).map(({ id, alive }) => `${id} ${alive}`);
  await store.instances.save({ id: 'old', name: 'host:8088' });
  await store.write(() =>
    store.db
      .updateTable('instances')
      .set({ seen_at: Date.now() - 60_000 })
      .execute(),
  );
  t.deepEqual(await listed(), ['old false']);
  await store.instances.save({ id: 'new', name: 'host:8088' });
  t.deepEqual(await listed(), ['new true']);
});
