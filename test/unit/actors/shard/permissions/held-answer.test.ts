import test from 'ava';
import { Grace } from '../../../../../src/actors/shard/permissions/grace.ts';
import { HeldAnswer } from '../../../../../src/actors/shard/permissions/held-answer.ts';
import { monotonicNow } from '../../../../../src/util/clock.ts';

test('of many answers that expire together, only those without a fallback are all asked for at once', (t) => {
  const series = () => ({ add() {} });
  const shared = { grace: new Grace(60_000, { counter: series, gauge: series }), renewals: { count: 0 }, isHeld: true };
  const asked = [];
  function checkAll(count, expiresAt) {
    for (let index = 0; index < count; index++) {
      const answer = Object.assign(new HeldAnswer(), shared, {
        ask: (reply) => asked.push(reply),
        extract: () => true,
      });
      answer.accept({ expiresAt });
      answer.check(monotonicNow() + 1);
    }
    return asked.length;
  }
  t.is(checkAll(5000, monotonicNow()), 4096);
  t.is(checkAll(100, 0), 4196);
  for (const reply of asked.splice(0)) reply({ expiresAt: monotonicNow() + 60_000 });
  t.is(checkAll(10, monotonicNow()), 10);
});
