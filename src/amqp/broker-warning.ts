import type { AmqpClient } from './client.ts';

const NAMES = { rabbitmq3: 'RabbitMQ 3', rabbitmq4: 'RabbitMQ 4', artemis: 'Artemis' } as const;

/** What can go wrong on each broker when the addresses are left to the user. */
const RISKS = {
  rabbitmq3: 'it accepts and drops a message for a queue that does not exist',
  rabbitmq4: 'every queue must be declared beforehand',
  artemis: 'it accepts and drops a message for a multicast address that has no consumer',
} as const;

const DELETED_QUEUE =
  'RabbitMQ 3 does not tell a sender that its queue is gone. If a telemetry or event queue is deleted or expires while the adapter uses it, messages for it are acknowledged and lost';

/** What the operator must know about the messaging network that the client has just connected to. */
export function brokerWarning({ product, settings: { broker, addressRewrite } }: AmqpClient): string | undefined {
  if (product === 'other' || product === 'router') return undefined;
  if (product === broker) return product === 'rabbitmq3' ? DELETED_QUEUE : undefined;
  const is = `The messaging network is ${NAMES[product]}`;
  const remedy = `Use --broker ${product} or MOORING_BROKER=${product}`;
  if (broker !== undefined) return `${is}, not ${NAMES[broker]}. ${remedy}`;
  if (product !== 'artemis' && addressRewrite === undefined)
    return `${is}, which cannot read Hono's addresses. ${remedy}`;
  return `${is}, and no address scheme is set, so ${RISKS[product]}. ${remedy}${addressRewrite ? ' in place of the rewrite rule' : ''}`;
}
