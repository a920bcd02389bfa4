import type { AmqpClient } from '../../amqp/client.ts';
import { encodeMessage, type Properties } from '../../amqp/message.ts';
import { SendQueues } from '../../amqp/send-queues.ts';
import type { KafkaSettings } from '../../config/settings.ts';
import type { Failure } from '../../hono/failure.ts';
import { isObject } from '../../hono/json.ts';
import { recordOf } from '../../mailboxes/network/packed-record.ts';
import type { Logger } from '../../observability/log.ts';
import type { KafkaSender } from './kafka-sender.ts';
import type { Store } from './store/store.ts';

const LINK_LIMITS = { idleTimeoutMs: 60_000, maxLinks: 1024 };
const KAFKA_TIMEOUT_MS = 5000;

export interface EventNetworks {
  readonly client: AmqpClient | undefined;
  readonly kafka: KafkaSettings | undefined;
}

/** Sends the registry's own events to a tenant's applications. A device waits for each, so it sits out no outage. */
export class EventSender {
  readonly #store: Store;
  readonly #amqp: SendQueues | undefined;
  readonly #kafka: KafkaSender | undefined;

  /** Undefined if there is no network. */
  static async start(store: Store, { client, kafka }: EventNetworks, log: Logger): Promise<EventSender | undefined> {
    if (client === undefined && kafka === undefined) return undefined;
    return new EventSender(store, client && amqpSender(client), kafka && (await kafkaSender(kafka, log)));
  }

  private constructor(store: Store, amqp: SendQueues | undefined, kafka: KafkaSender | undefined) {
    this.#store = store;
    this.#amqp = amqp;
    this.#kafka = kafka;
  }

  /** Resolves to nothing if the network has accepted it. */
  async send(tenantId: string, contentType: string, properties: Properties): Promise<Failure | undefined> {
    const [to, now] = [`event/${tenantId}`, Date.now()];
    if (this.#kafka && !(await this.#choosesAmqp(tenantId))) {
      return this.#kafka.send(to, recordOf({ contentType, properties }, now));
    }
    return this.#amqp?.send(to, encodeMessage({ to, durable: true, creationTime: now, contentType, properties }));
  }

  async close(): Promise<void> {
    this.#amqp?.close();
    await this.#kafka?.close();
  }

  async #choosesAmqp(tenantId: string): Promise<boolean> {
    const ext = this.#amqp && (await this.#store.tenants.get(tenantId))?.ext;
    return isObject(ext) && ext['messaging-type'] === 'amqp';
  }
}

function amqpSender(client: AmqpClient): SendQueues {
  const timeoutMs = client.settings.firstCreditTimeoutMs;
  return new SendQueues(client, { ...LINK_LIMITS, creditTimeoutMs: timeoutMs, outcomeTimeoutMs: timeoutMs });
}

async function kafkaSender(settings: KafkaSettings, log: Logger): Promise<KafkaSender> {
  const [{ KafkaSender }, { readClientConfigs }] = await Promise.all([
    import('./kafka-sender.ts'),
    import('../../kafka/properties.ts'),
  ]);
  const config = readClientConfigs(settings).event;
  return new KafkaSender({ ...config, deliveryTimeoutMs: Math.min(config.deliveryTimeoutMs, KAFKA_TIMEOUT_MS) }, log);
}
