import test from 'ava';
import { runChaos } from '../chaos/chaos.ts';
import { faultNames } from '../chaos/faults.ts';

test('with Kafka, the ledger balances after one fault of each kind', async (t) => {
  const run = { seed: 1, deviceCount: 12, messages: 2000, kafka: true, faults: faultNames(true) };
  const { violations, acknowledged } = await runChaos(t, run);
  t.deepEqual(violations, {});
  t.true(acknowledged >= run.messages);
});
