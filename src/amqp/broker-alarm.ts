import type { Logger } from '../observability/log.ts';
import { monotonicNow } from '../util/clock.ts';
import type { Product } from './peer-product.ts';

const ALARM = 'RabbitMQ has a memory or disk alarm, and takes no messages until it ends';
const SUSPECTED = 'RabbitMQ 3 stops answering like this while it has a memory or disk alarm';
const REPEAT_SUSPICION_MS = 60_000;

/** Tells the operator of RabbitMQ's alarms, for which AMQP 1.0 has no word. */
export class BrokerAlarm {
  readonly #log: Logger;
  #isOn = false;
  #suspectedAt = Number.NEGATIVE_INFINITY;

  constructor(log: Logger) {
    this.#log = log;
  }

  get text(): string | undefined {
    return this.#isOn ? ALARM : undefined;
  }

  /** RabbitMQ 4 announces a session window of 0 for nothing else. */
  windowAnnounced(product: Product, window: number): void {
    if (product !== 'rabbitmq4' || this.#isOn === (window === 0)) return;
    this.#isOn = window === 0;
    if (this.#isOn) this.#log.warn(ALARM);
    else this.#log.info("RabbitMQ's alarm has ended");
  }

  connectionEnded(): void {
    this.#isOn = false;
  }

  /** Adds the likely cause to the description of a wait that has run out. */
  explain(product: Product, detail: string): string {
    if (this.#isOn) return `${detail}: ${ALARM}`;
    if (product !== 'rabbitmq3') return detail;
    const now = monotonicNow();
    if (now - this.#suspectedAt >= REPEAT_SUSPICION_MS) {
      this.#suspectedAt = now;
      this.#log.warn({ cause: detail }, SUSPECTED);
    }
    return `${detail}: ${SUSPECTED}`;
  }
}
