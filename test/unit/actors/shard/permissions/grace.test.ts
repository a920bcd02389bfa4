import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { Grace } from '../../../../../src/actors/shard/permissions/grace.ts';
import { monotonicNow } from '../../../../../src/util/clock.ts';

async function retriesAfterOneTick(isAnswered) {
  const grace = new Grace(60_000, { counter: () => {}, gauge: () => {} }, () => 1);
  let retries = 0;
  for (let count = 0; count < 5000; count++) {
    const answer = {
      async retry() {
        retries++;
        await Promise.resolve();
        if (!isAnswered) grace.retryLater(answer, monotonicNow());
      },
    };
    grace.retryLater(answer, monotonicNow() - 1000);
  }
  grace.tick(monotonicNow());
  await nextTurn();
  return retries;
}

test('retries go at the pace of a registry that answers, and spare one that fails', async (t) => {
  t.deepEqual([await retriesAfterOneTick(true), await retriesAfterOneTick(false)], [5000, 256]);
});
