import test from 'ava';
import { Grace } from '../../../../../src/actors/shard/permissions/grace.ts';
import { HeldAnswer } from '../../../../../src/actors/shard/permissions/held-answer.ts';
import { failure } from '../../../../../src/hono/failure.ts';
import { monotonicNow } from '../../../../../src/util/clock.ts';

/** One tenant's answers on one of so many shards. `asked` has the lookups in their order. */
function shardOf(shards, graceMs = 60_000) {
  const series = () => ({ add() {} });
  const grace = new Grace(graceMs, { counter: series, gauge: series }, () => shards);
  const shared = { grace, renewals: { count: 0 }, isHeld: true };
  const asked = [];
  function checkAll(count, expiresAt) {
    return Array.from({ length: count }, () => {
      const answer = Object.assign(new HeldAnswer(), shared, {
        ask: (reply, renewal) => asked.push({ answer, reply, renewal }),
        extract: () => true,
      });
      answer.accept({ expiresAt });
      answer.check(monotonicNow() + 1);
      return answer;
    });
  }
  return { grace, asked, checkAll };
}

test('of many answers that expire together, only those without a fallback are all asked for at once', (t) => {
  const { asked, checkAll } = shardOf(1);
  checkAll(5000, monotonicNow());
  t.is(asked.length, 4096);
  checkAll(100, 0);
  t.is(asked.length, 4196);
  for (const { reply } of asked.splice(0)) reply({ expiresAt: monotonicNow() + 60_000 });
  checkAll(10, monotonicNow());
  t.is(asked.length, 10);
});

test('many shards together ask their registry actor for no more renewals than one does', (t) => {
  const { asked, checkAll } = shardOf(32);
  checkAll(5000, monotonicNow());
  t.is(32 * asked.length, 4096);
});

test('answers that found no room are retried in their order, however often they are used meanwhile', (t) => {
  const { grace, asked, checkAll } = shardOf(32);
  const waiting = checkAll(1000, monotonicNow()).slice(asked.splice(0).length);
  const later = monotonicNow() + 5000;
  waiting[0].check(later);
  grace.tick(later);
  t.deepEqual(
    asked.map(({ answer }) => waiting.indexOf(answer)),
    Array.from({ length: 256 }, (_, at) => at),
  );
});

test('an answer whose grace is running out waits for the registry as long as one that has none', (t) => {
  const { asked, checkAll } = shardOf(1, 9000);
  const [answer] = checkAll(1, monotonicNow());
  asked[0].reply(failure('registry-unavailable', 'behind'));
  answer.retry();
  t.deepEqual(
    asked.map(({ renewal }) => renewal.hasFallback),
    [true, false],
  );
});
