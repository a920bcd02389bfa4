// What a real Command Router cannot be made to show: lost answers, and the pace of a large repair.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { CacheMarkers } from '../../../../src/actors/command/routing/cache-markers.ts';
import { RegistrationRepair } from '../../../../src/actors/command/routing/registration-repair.ts';
import { Registrations } from '../../../../src/actors/command/routing/registrations.ts';
import { failure } from '../../../../src/hono/failure.ts';
import { until } from '../../../support/until.ts';

const NO_ANSWER = failure('registry-unavailable', 'no reply');
const NOT_THERE = failure('registry-error', 'not there', 412);
const LOG = { info() {}, warn() {}, debug() {} };

/** `answers` replaces those to the next removals, which are carried out all the same. */
async function watchCache(t, tenantIds = ['T']) {
  const router = { cache: new Set(), answers: [], refused: new Set(['deleted']), losses: 0 };
  const markers = new CacheMarkers({
    async register({ tenantId, deviceId }) {
      if (router.refused.has(tenantId)) return failure('registry-error', 'no such tenant', 404);
      router.cache.add(deviceId);
    },
    async unregister({ deviceId }) {
      const wasThere = router.cache.delete(deviceId);
      return router.answers.shift() ?? (wasThere ? undefined : NOT_THERE);
    },
    tenantIds: () => tenantIds,
    isConnected: () => true,
    onLoss: () => router.losses++,
  });
  t.teardown(() => markers.stop());
  /** Resolves to the losses so far. */
  async function look(times = 1) {
    for (let count = 0; count < times; count++) await nextTurn(markers.wake());
    return router.losses;
  }
  await nextTurn();
  return Object.assign(router, { markers, look });
}

for (const [title, answers, isEmptied, losses] of [
  ['an intact cache is no loss', [], false, 0],
  ['an emptied cache is one loss', [], true, 1],
  ['removals without an answer are no loss', [NO_ANSWER, NO_ANSWER, NO_ANSWER], false, 0],
  ['removals without an answer hide no loss', [NO_ANSWER, NO_ANSWER, NO_ANSWER], true, 1],
  ['a removal that was carried out twice is no loss', [NOT_THERE], false, 0],
  ['a router that never says counts as a loss', Array(4).fill(NO_ANSWER), false, 1],
]) {
  test(`markers: ${title}`, async (t) => {
    const router = await watchCache(t);
    if (isEmptied) router.cache.clear();
    router.answers.push(...answers);
    t.is(await router.look(10), losses);
    t.is(router.cache.size, 4);
  });
}

test('markers: a time in which none can be registered uses none up', async (t) => {
  const router = await watchCache(t);
  router.refused.add('T');
  await router.look(10);
  router.refused.clear();
  t.is(await router.look(10), 0);
});

test('markers: they pass over a tenant that is refused, and a reconnect before the first counts as a loss', async (t) => {
  const router = await watchCache(t, ['deleted', 'T']);
  router.markers.disconnected();
  t.is(await router.look(), 1);
});

function startRepair(t, counts, register) {
  const holders = Object.entries(counts).flatMap(([tenantId, length]) =>
    Array.from({ length }, (_, at) => ({ tenantId, deviceId: `d${at}` })),
  );
  const held = new Set(holders);
  const unregistered = [];
  const registrar = { register, unregister: async ({ deviceId }) => void unregistered.push(deviceId) };
  const registrations = new Registrations(registrar, undefined, LOG);
  const index = { holders: () => held, holderOf: (holder) => (held.has(holder) ? holder : undefined) };
  const repair = new RegistrationRepair(index, registrations, LOG);
  t.teardown(() => repair.stop());
  repair.start();
  function leave(holder) {
    held.delete(holder);
    registrations.remove(holder, 'ended');
  }
  return { holders, unregistered, leave };
}

test('a repair is paced, and a tenant that fails or hangs holds up no other', async (t) => {
  const registered = { failing: new Set(), other: new Set() };
  const startedAt = performance.now();
  let [running, mostRunning, hanging] = [0, 0, 0];
  startRepair(t, { hanging: 100, failing: 100, other: 4100 }, async ({ tenantId, deviceId }) => {
    if (tenantId === 'hanging') return new Promise(() => hanging++);
    mostRunning = Math.max(mostRunning, ++running);
    await nextTurn();
    running--;
    if (tenantId === 'failing' && registered.other.size < 4100) return NO_ANSWER;
    registered[tenantId].add(deviceId);
  });
  await until(() => registered.other.size === 4100);
  t.true(performance.now() - startedAt > 1900);
  await until(() => registered.failing.size === 100);
  t.deepEqual([mostRunning, hanging], [16, 16]);
});

test('a device that leaves during a repair is unregistered last, or is not registered again', async (t) => {
  const answer = Promise.withResolvers();
  const asked = [];
  const { holders, unregistered, leave } = startRepair(t, { T: 20 }, ({ deviceId }) => {
    asked.push(deviceId);
    return answer.promise;
  });
  for (const at of [0, 18]) leave(holders[at]);
  await sleep(10);
  t.deepEqual(unregistered, ['d18']);
  answer.resolve();
  await until(() => asked.includes('d19') && unregistered.includes('d0'));
  t.false(asked.includes('d18'));
});
