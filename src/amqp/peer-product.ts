/** The products that need something of us that the protocol cannot ask for. */
export type Product = 'rabbitmq3' | 'rabbitmq4' | 'artemis' | 'router' | 'other';

/** Tells the product from the properties of the peer's open frame. */
export function productOf(properties: Readonly<Record<string, unknown>> | null | undefined): Product {
  const { product, version } = properties ?? {};
  if (product === 'RabbitMQ') return String(version).startsWith('3.') ? 'rabbitmq3' : 'rabbitmq4';
  if (product === 'apache-activemq-artemis') return 'artemis';
  return product === 'qpid-dispatch-router' || product === 'skupper-router' ? 'router' : 'other';
}

/** Whether a peer refuses a link by ending its session, with all the other links in it. */
export function endsSessions(product: Product): 'yes' | 'no' | 'unknown' {
  if (product === 'other') return 'unknown';
  return product === 'rabbitmq3' || product === 'rabbitmq4' ? 'yes' : 'no';
}
