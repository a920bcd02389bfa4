import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { AcceptPacer } from '../../../../src/actors/main/accept-pacer.ts';
import { until } from '../../../support/until.ts';

const BURSTS = 50;
const USUAL = { maxBatchDelayMs: 8, singleThread: false };

/** Bursts of one connection in each turn, as Node accepts them. Gives how many of its burst each sleep came after. */
async function sleepsDuring(t, size, runtime) {
  const { wait } = Atomics;
  t.teardown(() => Object.assign(Atomics, { wait }));
  const sleeps = [];
  const pacer = new AcceptPacer(runtime, () => {});
  let accepted = 0;
  Atomics.wait = () => sleeps.push(accepted);
  for (let burst = 0; burst < BURSTS; burst++) {
    for (accepted = 0; accepted < size; await nextTurn()) {
      accepted++;
      pacer.take({});
    }
    for (let turn = 0; turn < 4; turn++) await nextTurn();
  }
  return new Set(sleeps);
}

test.serial('main sleeps between the bursts of a crowd, and never while connections wait', async (t) => {
  t.deepEqual(await sleepsDuring(t, 10, USUAL), new Set([10]));
});

for (const [title, size, runtime] of [
  ['for a lone client', 1, USUAL],
  ['with a delay of 0', 10, { ...USUAL, maxBatchDelayMs: 0 }],
  ['when all actors share its thread', 10, { ...USUAL, singleThread: true }],
]) {
  test.serial(`main does not sleep ${title}`, async (t) => {
    t.deepEqual(await sleepsDuring(t, size, runtime), new Set());
  });
}

test.serial('a burst is placed in order, in parts of 16, and a lone connection by itself', async (t) => {
  const placed = [];
  const pacer = new AcceptPacer(USUAL, (connections) => placed.push(connections));
  const burst = [...Array(20).keys()];
  for (const connection of burst) {
    pacer.take(connection);
    await nextTurn();
  }
  await until(() => placed.length === 2);
  pacer.take('lone');
  await until(() => placed.length === 3);
  t.deepEqual(placed, [burst.slice(0, 16), burst.slice(16), ['lone']]);
});
