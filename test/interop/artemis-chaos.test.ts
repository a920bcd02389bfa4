import test from 'ava';
import { runChaos } from '../chaos/chaos.ts';

const SMALL = { seed: 1, network: 'artemis', deviceCount: 12, rate: 40, messages: 2000 };

test.serial('with Artemis and its backup, the ledger balances', async (t) => {
  const steps = [
    ['kill the active broker'],
    ['restart both brokers in turn', 'kill the command actor', 'cut the AMQP connections'],
    ['restart the broker', 'kill the process', 'restart the registry'],
  ];
  const { violations, acknowledged, commands, responses } = await runChaos(t, { ...SMALL, steps });
  t.deepEqual(violations, {});
  t.true(acknowledged >= SMALL.messages && commands.delivered > 0 && responses.acknowledged > 0);
});
