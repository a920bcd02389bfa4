import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Errands } from '../../../../src/actors/command/retry-queue.ts';
import { failure } from '../../../../src/hono/failure.ts';
import { until } from '../../../support/until.ts';

const NO_CREDIT = failure('no-credit', 'none');
const item = (deviceId, value, tenantId = 'T') => ({ tenantId, deviceId, value });

/** Errands whose attempts the test answers by hand. */
function manual(t, options) {
  const attempts = [];
  const warnings = [];
  const perform = (items) =>
    new Promise((answer) => attempts.push({ values: items.map(({ value }) => value), answer }));
  const log = { debug() {}, warn: (_fields, text) => warnings.push(text) };
  const errands = new Errands({ name: 'note', perDevice: 4, concurrency: 8, batchSize: 1, perform, ...options }, log);
  t.teardown(() => errands.stop());
  const answer = async (index, result) => {
    await until(() => attempts.length > index);
    attempts[index].answer(result);
    await nextTurn();
  };
  return { errands, answer, warnings, tried: () => attempts.map(({ values }) => values.join()) };
}

test("a device's next item waits until the one before has got through", async (t) => {
  const { errands, answer, tried } = manual(t);
  errands.add(item('a', 1));
  errands.add(item('a', 2));
  await answer(0, NO_CREDIT);
  await answer(1);
  await answer(2);
  await errands.allDone();
  t.deepEqual(tried(), ['1', '1', '2']);
  t.is(errands.depth, 0);
});

test('a client error is not retried', async (t) => {
  const { errands, answer } = manual(t);
  errands.add(item('a', 1));
  await answer(0, failure('device-unknown', 'gone'));
  t.is(errands.depth, 0);
});

test('a tenant that fails holds up no other', async (t) => {
  const { errands, answer, tried } = manual(t, { concurrency: 1 });
  errands.add(item('a', 1));
  errands.add(item('b', 2));
  await answer(0, NO_CREDIT);
  errands.add(item('a', 3, 'U'));
  t.is(tried().at(-1), '3');
});

test('what waits is coalesced to the newest, and batched', async (t) => {
  const { errands, answer, tried } = manual(t, { perDevice: 1, concurrency: 1, batchSize: 10 });
  for (const [value, deviceId] of ['a', 'a', 'b', 'a'].entries()) errands.add(item(deviceId, value));
  t.is(errands.latest(item('a')).value, 3);
  await answer(0, NO_CREDIT);
  await answer(1);
  t.deepEqual(tried(), ['0', '2,3']);
  t.is(errands.latest(item('a')), undefined);
});

test('cancelling waits for the attempt under way, and nothing is retried', async (t) => {
  const { errands, answer } = manual(t);
  errands.add(item('a', 1));
  errands.add(item('a', 2));
  let cancelled = false;
  void errands.cancel(item('a')).then(() => {
    cancelled = true;
  });
  await nextTurn();
  t.false(cancelled);
  await answer(0, NO_CREDIT);
  t.true(cancelled);
  t.is(errands.depth, 0);
});

test('when full, the tenant with the backlog loses its oldest items and another loses nothing', (t) => {
  const { errands, warnings } = manual(t, { concurrency: 1 });
  for (let count = 0; count < 263_000; count++) errands.add(item(`d${count}`, count));
  t.is(errands.depth, 262_144);
  t.is(errands.latest(item('d1')), undefined);
  t.is(errands.latest(item('d262999')).value, 262_999);
  for (const deviceId of ['a', 'b', 'c']) errands.add(item(deviceId, 0, 'U'));
  t.truthy(errands.latest(item('b', 0, 'U')));
  t.deepEqual(warnings, ['dropping the oldest notes']);
});
