import test from 'ava';
import { ReadPattern } from '../../../../src/actors/shard/read-pattern.ts';

const TICKS = [
  ['a fleet', 500, 1, true],
  ['a lone client that waits for each PUBACK', 1, 2000, false],
  ['many clients that wait for their PUBACKs', 1000, 12, false],
  ['a few quiet devices', 20, 1, false],
];
for (const [title, connections, readsEach, expected] of TICKS) {
  test(`${title} is ${expected ? '' : 'not '}worth waiting for`, (t) => {
    const pattern = new ReadPattern();
    for (let read = 0; read < connections * readsEach; read++) pattern.count(read < connections);
    t.deepEqual([pattern.endTick(), pattern.endTick()], [expected, false]);
  });
}
