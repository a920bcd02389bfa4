import { readFileSync } from 'node:fs';
import test from 'ava';
import { brokerScenarios } from '../support/broker-scenarios.ts';
import { startRabbitMq } from './peers/rabbitmq.ts';

// The rules are the manual's own.
const manual = readFileSync(new URL('../../docs/brokers.md', import.meta.url), 'utf8');
const ruleOf = (peer) => new RegExp(`export HONO_${peer}_ADDRESS_REWRITE_RULE='(.+)'`).exec(manual)[1];
const rules = { MESSAGING: ruleOf('MESSAGING'), COMMAND: ruleOf('COMMAND') };

function addressOf(address) {
  const [endpoint, tenantId, id = '', rest = ''] = address.split('/');
  const isStored = endpoint === 'telemetry' || endpoint === 'event';
  return isStored ? `/amq/queue/${endpoint}~${tenantId}` : `/queue/${endpoint}~${tenantId}~${id}~${rest}`;
}

const durableQueues = Array.from({ length: 20 }, (_, index) => [`telemetry~T${index}`, `event~T${index}`]).flat();
await brokerScenarios(test, await startRabbitMq({ durableQueues }), { rules, addressOf });
