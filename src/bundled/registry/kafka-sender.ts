import { type Failure, isFailure } from '../../hono/failure.ts';
import { ClientHealth } from '../../kafka/health.ts';
import { Producer } from '../../kafka/producer.ts';
import type { ClientConfig } from '../../kafka/properties.ts';
import type { OutgoingRecord } from '../../kafka/record.ts';
import { topicOf } from '../../mailboxes/network/hono-records.ts';
import type { Logger } from '../../observability/log.ts';
import { monotonicNow } from '../../util/clock.ts';

/** Writes the registry's own records. Its callers bound them. Importing it loads Kafka's library. */
export class KafkaSender {
  readonly #producer: Producer;

  constructor(config: ClientConfig, log: Logger) {
    this.#producer = new Producer(config, new ClientHealth(config.name, config, log, () => {}));
  }

  get up(): boolean {
    return this.#producer.health.up;
  }

  /** Resolves to nothing if the brokers have stored it. */
  send(address: string, record: OutgoingRecord): Promise<Failure | undefined> {
    const topic = topicOf(address);
    return new Promise((resolve) =>
      isFailure(topic) ? resolve(topic) : this.#producer.send(topic, record, monotonicNow(), resolve),
    );
  }

  close(): Promise<void> {
    return this.#producer.close();
  }
}
