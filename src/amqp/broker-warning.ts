import type { AmqpClient } from './client.ts';
import { schemeOf } from './peer-product.ts';

const NAMES = { rabbitmq3: 'RabbitMQ 3', rabbitmq4: 'RabbitMQ 4', artemis: 'Artemis' } as const;

/** What can go wrong on each broker when the addresses are left to the user. */
const RISKS = {
  rabbitmq3: 'it accepts and drops a message that an exchange cannot route',
  rabbitmq4: 'every queue must be declared beforehand',
  artemis: 'it accepts and drops a message for a multicast address that has no consumer',
} as const;

/** What the operator must know if the settings keep the broker that the client has reached from having its scheme. */
export function brokerWarning({ product, scheme }: AmqpClient): string | undefined {
  const own = schemeOf(product);
  if (own === undefined || own === scheme) return undefined;
  const is = `The messaging network is ${NAMES[own]}`;
  if (scheme !== undefined) return `${is}, not ${NAMES[scheme]}. Use --broker ${own}, or leave the scheme unset`;
  return `${is}, and its address scheme is off, so ${RISKS[own]}. Without a rewrite rule and MOORING_BROKER it is on`;
}
