import test from 'ava';
import { LoadHistory } from '../../../../../src/actors/main/console/load-history.ts';

/** `sample` lets five seconds pass, and takes each shard's count of forwarded messages, or undefined for silence. */
function startHistory(t) {
  const [realClocks, clock] = [[performance.now, Date.now], { now: 0 }];
  [performance.now, Date.now] = [() => clock.now, () => clock.now];
  t.teardown(() => {
    [performance.now, Date.now] = realClocks;
  });
  let answers = {};
  const history = new LoadHistory({ askTotals: async () => answers });
  async function sample(...shards) {
    const totals = (forwarded) => ({
      connections: 1,
      forwarded,
      forwardingSeconds: forwarded / 500,
      failed: 0,
      logins: 0,
      refusedLogins: 0,
    });
    const heard = shards.filter(([, count]) => count !== undefined);
    answers = {
      byShard: new Map(heard.map(([shard, count]) => [shard, totals(count)])),
      complete: heard.length === shards.length,
    };
    clock.now += 5000;
    await history.sample();
    return history.read(0).points.at(-1);
  }
  return { history, sample };
}

test.serial('rates are summed over the shards, and stay right when one is silent or restarts', async (t) => {
  const { sample } = startHistory(t);
  const [a, b, restarted] = [{}, {}, {}];
  t.like(await sample([a, 50], [b, 500]), { connections: 2, forwardedPerSecond: 110, forwardingMs: 2 });
  t.like(await sample([a, 100], [b, undefined]), { connections: null, forwardedPerSecond: null });
  t.like(await sample([a, 150], [b, 1500]), { forwardedPerSecond: 110 });
  t.like(await sample([a, 150], [restarted, 5]), { forwardedPerSecond: 1 });
  t.like(await sample([a, 150], [restarted, 5]), { forwardedPerSecond: 0, forwardingMs: null });
});

test.serial('an hour is kept, and no more', async (t) => {
  const { history, sample } = startHistory(t);
  for (let count = 0; count < 800; count++) await sample();
  const { points } = history.read(0);
  t.deepEqual([points.length, points.at(-1).at - points[0].at], [720, 3_595_000]);
});
