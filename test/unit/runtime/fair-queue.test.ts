import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { failure } from '../../../src/hono/failure.ts';
import { FairQueue } from '../../../src/runtime/fair-queue.ts';
import { until } from '../../support/until.ts';

const FULL = failure('authentication-overloaded', 'full');

/** Queues jobs named `<tenant><auth-id>` behind one that is running, and says which ran, in order. */
async function runInTurns(limits, names) {
  const queue = new FairQueue({
    running: 1,
    waiting: 100,
    waitingPerFlow: 100,
    waitMs: 60_000,
    refusal: FULL,
    ...limits,
  });
  const ran = [];
  void queue.run('', '', nextTurn);
  const results = await Promise.all(names.map((name) => queue.run(name[0], name[1], async () => void ran.push(name))));
  return { ran: ran.join(' '), refused: results.filter(Boolean).length, depth: queue.depth };
}

test('tenants take turns, and so do the auth-ids of a tenant', async (t) => {
  t.like(await runInTurns({}, ['a1', 'a1', 'a1', 'a2', 'b1', 'b1']), { ran: 'a1 b1 a2 b1 a1 a1', refused: 0 });
});

test('a full queue makes room at the cost of whoever has the most', async (t) => {
  const result = await runInTurns({ waiting: 4 }, ['a1', 'a1', 'a1', 'a1', 'a1', 'b1', 'a2']);
  t.like(result, { ran: 'a1 b1 a2 a1', refused: 3 });
});

test('a check that has waited too long is not run', async (t) => {
  t.like(await runInTurns({ waitMs: -1 }, ['a1', 'b1']), { ran: '', refused: 2, depth: 0 });
});

test("a full queue of single jobs refuses the newcomer, unless it is another tenant's", async (t) => {
  t.like(await runInTurns({ waiting: 3 }, ['a1', 'a2', 'a3', 'a4', 'b1']), { ran: 'a2 b1 a3', refused: 2, depth: 0 });
});

test('work is refused at its deadline while the work before it still runs', async (t) => {
  const queue = new FairQueue({ running: 1, waiting: 9, waitingPerFlow: 9, waitMs: 60_000, refusal: FULL });
  const slow = Promise.withResolvers();
  void queue.run('a', '1', () => slow.promise);
  const patient = ['a1', 'a2'].map((name) => queue.run(name[0], name[1], async () => name));
  const hasty = ['a1', 'a3', 'b1'].map((name) => queue.run(name[0], name[1], async () => name, 20));
  await until(() => queue.depth === 3);
  t.deepEqual(await Promise.all(hasty), [FULL, FULL, FULL]);
  slow.resolve();
  t.deepEqual([await Promise.all(patient), queue.depth], [['a1', 'a2'], 0]);
});
