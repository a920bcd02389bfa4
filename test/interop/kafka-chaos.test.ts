import test from 'ava';
import { runChaos } from '../chaos/chaos.ts';

const SMALL = { seed: 1, deviceCount: 12, rate: 40, messages: 2000 };

test.serial('with three Kafka nodes, the ledger balances, and a change of leader disconnects nobody', async (t) => {
  const leaderChanges = [["kill the command topic's leader"], ['freeze a leader'], ['restart the nodes in turn']];
  const overlapping = [
    ['kill the controller', 'kill the Kafka actor', 'restart the registry'],
    ['kill a leader', 'kill the process'],
  ];
  const disconnected = [];
  const { violations, acknowledged, commands, responses } = await runChaos(t, {
    ...{ ...SMALL, network: 'kafka-cluster', steps: [...leaderChanges, ...overlapping] },
    // An election after 4 s, not 9.
    brokerProperties: { 'broker.heartbeat.interval.ms': 500, 'broker.session.timeout.ms': 4000 },
    onStep: (step) => step.names.length === 1 && disconnected.push(step.disconnected),
  });
  t.deepEqual(violations, {});
  t.deepEqual(disconnected, [0, 0, 0]);
  t.true(acknowledged >= SMALL.messages && commands.delivered > 0 && responses.acknowledged > 0);
});
