import test from 'ava';
import { runChaos } from '../chaos/chaos.ts';
import { faultNames } from '../chaos/faults.ts';

const SMALL = { seed: 1, network: 'scripted', deviceCount: 12, messages: 2000 };

test.serial('the ledger balances after one fault of each kind', async (t) => {
  t.timeout(300_000);
  const { violations, acknowledged, connections, commands, responses } = await runChaos(t, {
    ...SMALL,
    steps: faultNames('scripted').map((name) => [name]),
  });
  t.deepEqual(violations, {});
  t.true(acknowledged >= SMALL.messages && connections > 2 * SMALL.deviceCount && commands.accepted > 0);
  t.true(responses.acknowledged > 0);
});

test.serial('the ledger finds the messages that early PUBACKs lose', async (t) => {
  t.timeout(300_000);
  const steps = [['withhold outcomes, then release'], ['restart the broker'], ['kill the process']];
  const { violations } = await runChaos(t, { ...SMALL, steps, earlyAcks: true });
  t.true(violations.lost.count > 0);
  t.true(violations['acknowledged before it was accepted'].count > 0);
});
