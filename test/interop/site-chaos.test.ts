import test from 'ava';
import { runSite } from '../chaos/site/run.ts';

/** Time to spare for a busy machine. An adapter that missed a revocation would still serve the device for minutes. */
const limits = { revokedMs: 30_000, statusMs: 120_000 };

test('a site of two adapters and two registries keeps its promises through kills and a database failover', async (t) => {
  const steps = ['kill an adapter', 'kill a registry', 'fail over', 'kill HAProxy', 'kill the primary'];
  const options = { seed: 1, deviceCount: 12, revokedCount: 4, rate: 10, steps, limits };
  const { violations, messages, writes, revocations } = await runSite(t, options);
  t.deepEqual(violations, {});
  t.true(messages.acknowledged > 0 && writes.acknowledged > 0 && revocations.confirmed >= options.revokedCount);
});
