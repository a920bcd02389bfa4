import type { Broker } from '../config/settings.ts';

/**
 * The products that need something of us that the protocol cannot ask for. A peer that names any other product is
 * taken for a `broker`, since storing a message is the safer guess. `other` is one that names none.
 */
export type Product = Broker | 'broker' | 'router' | 'other';

/** Tells the product from the properties of the peer's open frame. */
export function productOf(properties: Readonly<Record<string, unknown>> | null | undefined): Product {
  const { product, version } = properties ?? {};
  if (product === 'RabbitMQ') return String(version).startsWith('3.') ? 'rabbitmq3' : 'rabbitmq4';
  if (product === 'apache-activemq-artemis') return 'artemis';
  if (product === 'qpid-dispatch-router' || product === 'skupper-router') return 'router';
  return typeof product === 'string' ? 'broker' : 'other';
}

export function isRabbitMq(product: string | undefined): boolean {
  return product === 'rabbitmq3' || product === 'rabbitmq4';
}

/** The product's address scheme, if we have one for it. */
export function schemeOf(product: Product): Broker | undefined {
  return product === 'broker' || product === 'router' || product === 'other' ? undefined : product;
}

/** Whether a peer refuses a link by ending its session, with all the other links in it. */
export function endsSessions(product: Product): 'yes' | 'no' | 'unknown' {
  if (product === 'other' || product === 'broker') return 'unknown';
  return isRabbitMq(product) ? 'yes' : 'no';
}
