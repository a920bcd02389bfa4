import type { PeerSettings } from '../config/settings.ts';
import { isRabbitMq, type Product } from './peer-product.ts';

const RABBITMQ_PREFIX = 'vhost:';

/**
 * The host name for the open frame. RabbitMQ takes it for a virtual host only with a prefix, and otherwise silently
 * uses its default one. Where the scheme is left to us, the peer says what it is only after it has had the name.
 */
export class VirtualHost {
  readonly #given: string | undefined;
  readonly #dependsOnProduct: boolean;
  #isPrefixed: boolean;
  #isKnown: boolean;

  constructor({ amqpHostname, broker }: PeerSettings) {
    const isBare = amqpHostname !== undefined && !amqpHostname.startsWith(RABBITMQ_PREFIX);
    this.#given = amqpHostname;
    this.#dependsOnProduct = isBare && broker === 'auto';
    this.#isPrefixed = isBare && isRabbitMq(broker);
    this.#isKnown = !this.#dependsOnProduct;
  }

  get name(): string | undefined {
    return this.#isPrefixed ? RABBITMQ_PREFIX + this.#given : this.#given;
  }

  /** Whether the peer that has just opened got the name as it reads it. If not, the next one will. */
  suits(product: Product): boolean {
    this.#isKnown = true;
    if (!this.#dependsOnProduct || this.#isPrefixed === isRabbitMq(product)) return true;
    this.#isPrefixed = !this.#isPrefixed;
    return false;
  }

  /** RabbitMQ 4 hangs up without a word on a user who may not use its default. False if both forms have been tried. */
  tryOtherForm(): boolean {
    if (this.#isKnown) return false;
    this.#isPrefixed = !this.#isPrefixed;
    return this.#isPrefixed;
  }
}
