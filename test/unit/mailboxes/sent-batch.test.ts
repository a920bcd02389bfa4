import test from 'ava';
import * as fc from 'fast-check';
import { SentBatch } from '../../../src/mailboxes/network/sent-batch.ts';

test('outcomes in any order and overlap reach each message once, and give each window all of its room back', async (t) => {
  const messages = fc.array(fc.tuple(fc.constantFrom('a', 'a', 'a', 'b', 'c'), fc.nat(5000)), { size: 'medium' });
  const ranges = fc.array(fc.tuple(fc.nat(), fc.nat(9)));
  const check = (sent, outcomes) => {
    const used = { a: [0, 0], b: [0, 0], c: [0, 0] };
    const use = (window, count, bytes) => {
      used[window] = [used[window][0] + count, used[window][1] + bytes];
    };
    const batch = new SentBatch(1, (window, count, bytes) => use(window, -count, -bytes));
    const [heard, expected] = [sent.map(() => []), sent.map(() => [])];
    for (const [index, [window, size]] of sent.entries()) {
      batch.add(window, { settle: (result) => heard[index].push(result) }, size);
      use(window, 1, size);
    }
    for (const [result, [draw, most]] of [...outcomes, [0, sent.length]].entries()) {
      const first = draw % (sent.length + 1);
      const count = Math.min(most, sent.length - first);
      batch.settle(first, count, result, 0);
      for (const results of expected.slice(first, first + count)) results[0] ??= result;
      const open = sent.filter((_, index) => expected[index].length === 0);
      for (const name in used) t.is(used[name][0], open.filter(([window]) => window === name).length);
      t.is(batch.isSettled, open.length === 0);
    }
    t.deepEqual(heard, expected);
    t.deepEqual(used, { a: [0, 0], b: [0, 0], c: [0, 0] });
  };
  await fc.assert(fc.property(messages, ranges, check), { seed: 3, numRuns: 50 });
});
