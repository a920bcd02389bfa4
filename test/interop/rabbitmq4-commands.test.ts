import test from 'ava';
import { brokerCommandScenarios, QUORUM_TENANTS } from '../support/broker-commands.ts';
import { terminus } from '../support/broker-scenarios.ts';
import { startRabbitMq } from './peers/rabbitmq.ts';

const broker = await startRabbitMq({ version: 4, quorumQueues: QUORUM_TENANTS.map((id) => `command/${id}`) });

/** An attach in the second form declares a classic queue. */
function addressOf(address) {
  const name = encodeURIComponent(address);
  const isQuorum = QUORUM_TENANTS.some((id) => address === `command/${id}`);
  return terminus(isQuorum ? { address: `/queues/${name}` } : { address: `/queue/${name}`, durable: 1 });
}

await brokerCommandScenarios(test, broker, addressOf);
