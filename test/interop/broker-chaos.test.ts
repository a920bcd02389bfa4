import test from 'ava';
import { runChaos } from '../chaos/chaos.ts';

const SMALL = { seed: 1, deviceCount: 12, rate: 40, messages: 2000 };
const STEPS = {
  artemis: [
    ['kill the active broker'],
    ['restart both brokers in turn', 'kill the command actor', 'cut the AMQP connections'],
    ['restart the broker', 'kill the process', 'restart the registry'],
  ],
  rabbitmq: [
    ['restart the broker cleanly'],
    ['freeze the active broker', 'cut the AMQP connections'],
    ['restart the broker', 'kill the process', 'restart the registry'],
  ],
};

for (const [network, steps] of Object.entries(STEPS)) {
  test.serial(`with ${network} and default settings, the ledger balances`, async (t) => {
    const { violations, acknowledged, commands, responses } = await runChaos(t, { ...SMALL, network, steps });
    t.deepEqual(violations, {});
    t.true(acknowledged >= SMALL.messages && commands.delivered > 0 && responses.acknowledged > 0);
  });
}
