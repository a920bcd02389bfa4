import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { BY_DEVICE, RetryQueue } from '../../../../src/actors/command/retry-queue.ts';
import { failure } from '../../../../src/hono/failure.ts';
import { until } from '../../../support/until.ts';

const NO_CREDIT = failure('no-credit', 'none');
const item = (deviceId, value, tenantId = 'T') => ({ tenantId, deviceId, value });

/** A retry queue whose attempts the test answers by hand. */
function manual(t, options) {
  const attempts = [];
  const warnings = [];
  const perform = (items) =>
    new Promise((answer) => attempts.push({ values: items.map(({ value }) => value), answer }));
  const log = { debug() {}, warn: (_fields, text) => warnings.push(text) };
  const queue = new RetryQueue(BY_DEVICE, { name: 'note', perKey: 4, concurrency: 8, perform, ...options }, log);
  t.teardown(() => queue.stop());
  const answer = async (index, result) => {
    await until(() => attempts.length > index);
    attempts[index].answer(result);
    await nextTurn();
  };
  return { queue, answer, warnings, tried: () => attempts.map(({ values }) => values.join()) };
}

test("a device's next item waits until the one before has got through", async (t) => {
  const { queue, answer, tried } = manual(t);
  queue.add(item('a', 1));
  queue.add(item('a', 2));
  await answer(0, NO_CREDIT);
  await answer(1);
  await answer(2);
  await queue.allDone();
  t.deepEqual(tried(), ['1', '1', '2']);
  t.is(queue.depth, 0);
});

test('a client error is not retried', async (t) => {
  const { queue, answer } = manual(t);
  queue.add(item('a', 1));
  await answer(0, failure('device-unknown', 'gone'));
  t.is(queue.depth, 0);
});

test('a tenant that fails holds up no other', async (t) => {
  const { queue, answer, tried } = manual(t, { concurrency: 1 });
  queue.add(item('a', 1));
  queue.add(item('b', 2));
  await answer(0, NO_CREDIT);
  queue.add(item('a', 3, 'U'));
  t.is(tried().at(-1), '3');
});

test('what waits is coalesced to the newest, and batched', async (t) => {
  const { queue, answer, tried } = manual(t, { perKey: 1, concurrency: 1, batchSize: 10 });
  for (const [value, deviceId] of ['a', 'a', 'b', 'a'].entries()) queue.add(item(deviceId, value));
  t.is(queue.latest(item('a')).value, 3);
  await answer(0, NO_CREDIT);
  await answer(1);
  t.deepEqual(tried(), ['0', '2,3']);
  t.is(queue.latest(item('a')), undefined);
});

test('cancelling waits for the attempt under way, and nothing is retried', async (t) => {
  const { queue, answer } = manual(t);
  queue.add(item('a', 1));
  queue.add(item('a', 2));
  let cancelled = false;
  void queue.cancel(item('a')).then(() => {
    cancelled = true;
  });
  await nextTurn();
  t.false(cancelled);
  await answer(0, NO_CREDIT);
  t.true(cancelled);
  t.is(queue.depth, 0);
});

test('when full, the tenant with the backlog loses its oldest items and another loses nothing', (t) => {
  const { queue, warnings } = manual(t, { concurrency: 1 });
  for (let count = 0; count < 263_000; count++) queue.add(item(`d${count}`, count));
  t.is(queue.depth, 262_144);
  t.is(queue.latest(item('d1')), undefined);
  t.is(queue.latest(item('d262999')).value, 262_999);
  for (const deviceId of ['a', 'b', 'c']) queue.add(item(deviceId, 0, 'U'));
  t.truthy(queue.latest(item('b', 0, 'U')));
  t.deepEqual(warnings, ['dropping the oldest notes']);
});
