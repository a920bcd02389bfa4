import test from 'ava';
import { Shares } from '../../../src/util/shares.ts';

test('each tenant gets half of what the others have left, and what it gives back is free again', (t) => {
  const shares = new Shares(64);
  const takeAll = (tenantId) => Array.from({ length: 100 }, () => shares.take(tenantId)).filter(Boolean).length;
  t.deepEqual(['a', 'b', 'c', 'a'].map(takeAll), [32, 16, 8, 0]);
  shares.giveBack('a', 32);
  t.is(takeAll('d'), 20);
});
