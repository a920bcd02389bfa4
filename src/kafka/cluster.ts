// One client's connections to the brokers. The library speaks the protocol; what to ask and when is left to callers.

import {
  type API,
  Base,
  type BaseOptions,
  type Broker,
  type Connection,
  type metadataV12,
  parseBroker,
} from '@platformatic/kafka';
import { urlHostOf } from '../util/peer-address.ts';
import { MAX_TIMER_MS } from '../util/timer-delay.ts';
import { within } from '../util/within.ts';
import { BrokerConnection } from './broker-connection.ts';
import { withBoundedSession } from './login.ts';
import type { ClientConfig } from './properties.ts';
import { readLayout, type TopicLayout } from './topic-layout.ts';

/** Lets a broker report its own timeout, which concerns one partition, before ours ends the connection for all. */
const GRACE_MS = 2000;
/** How long a broker has a request to itself that any other could answer too. */
const NEXT_BROKER_MS = 500;

export function addressOf({ host, port }: Broker): string {
  return `${urlHostOf(host)}:${port}`;
}

export function connectionOptions({ clientId, brokers, tls, sasl, maxIdleMs, connectTimeoutMs }: ClientConfig) {
  return {
    ...{ clientId, bootstrapBrokers: [...brokers], tls, retries: 0 },
    sasl: sasl && withBoundedSession(sasl),
    connectionsMaxIdle: maxIdleMs,
    connectTimeout: connectTimeoutMs,
  } satisfies BaseOptions;
}

export class Cluster {
  readonly config: ClientConfig;
  readonly #client: Base;
  readonly #bootstrap: readonly Broker[];
  readonly #connections = new WeakMap<Connection, BrokerConnection>();
  #discovered: ReadonlyMap<number, Broker> = new Map();
  #controller: Broker | undefined;
  /** The first to be asked what any broker can answer. */
  #preferred: Broker | undefined;

  constructor(config: ClientConfig) {
    this.config = config;
    this.#bootstrap = config.brokers.map((broker) => parseBroker(broker));
    this.#client = new Base({
      ...connectionOptions(config),
      // The library's timeout knows nothing of throttles, so `BrokerConnection` keeps the time.
      requestTimeout: MAX_TIMER_MS,
    });
  }

  /** The brokers as they advertise themselves, since the last `describe`. */
  get brokers(): readonly Broker[] {
    return [...this.#discovered.values()];
  }

  get brokersById(): ReadonlyMap<number, Broker> {
    return this.#discovered;
  }

  /** Each once, beginning with the preferred one. */
  get known(): Broker[] {
    const all = [this.#preferred ?? [], this.brokers, this.#bootstrap].flat();
    return [...new Map(all.map((broker) => [addressOf(broker), broker])).values()];
  }

  /** Which broker creates and deletes topics, since the last `describe`. */
  get controller(): Broker | undefined {
    return this.#controller;
  }

  isThrottled(broker: Broker, now: number): boolean {
    const connection = this.#client.connections.getEstablishedConnection(broker);
    return now < ((connection && this.#connections.get(connection))?.throttledUntil ?? now);
  }

  /** The newest version of the named API, up to `newest`, that this broker speaks. */
  async negotiate<Request extends unknown[], Response>(
    broker: Broker,
    name: string,
    newest?: number,
  ): Promise<API<Request, Response>> {
    return (await this.#connect(broker)).negotiate(name, newest);
  }

  /**
   * Sends one request, by a given API or by the newest version of a named one. It rejects if there is no response;
   * the error codes within one are the caller's to check.
   */
  async ask<Request extends unknown[], Response>(
    broker: Broker,
    api: string | API<Request, Response>,
    ...request: Request
  ): Promise<Response> {
    return (await this.#connect(broker)).ask(api, request);
  }

  /** Asks the next known broker whenever one fails or is slow, so the request must be harmless to repeat. */
  async askAny<Request extends unknown[], Response>(api: string, ...request: Request): Promise<Response> {
    const attempts: Promise<[Broker, Response]>[] = [];
    for (const broker of this.known) {
      const attempt = this.ask<Request, Response>(broker, api, ...request).then((response): [Broker, Response] => [
        broker,
        response,
      ]);
      attempts.push(attempt);
      if (await within(NEXT_BROKER_MS, Promise.race([attempt, Promise.any(attempts)])).catch(() => undefined)) break;
    }
    const [broker, response] = await Promise.any(attempts).catch(({ errors }: AggregateError) => {
      throw errors.at(-1);
    });
    this.#preferred = broker;
    return response;
  }

  /** For when the last answer has not helped: a broker that is cut off from the controller repeats old metadata for ever. */
  preferAnother(): void {
    const known = (this.#discovered.size > 0 ? this.brokers : this.#bootstrap).toSorted((a, b) =>
      addressOf(a).localeCompare(addressOf(b)),
    );
    const last = this.#preferred && addressOf(this.#preferred);
    this.#preferred = known[(known.findIndex((broker) => addressOf(broker) === last) + 1) % known.length];
  }

  /** With `create`, a broker that creates topics on demand begins to. */
  async describe(names: string[], create: boolean): Promise<Map<string, TopicLayout>> {
    const { brokers, controllerId, topics } = await this.askAny<
      metadataV12.MetadataRequest,
      metadataV12.MetadataResponse
    >('Metadata', names, create);
    if (brokers.length === 0) {
      // It has just started. Kafka's own client ignores such an answer too.
      this.preferAnother();
      throw new Error('the cluster lists no brokers');
    }
    const byId = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#controller = byId.get(controllerId);
    this.#discovered = byId;
    return new Map(topics.map((topic) => [topic.name ?? '', readLayout(topic, byId)]));
  }

  /** Requests in flight reject. */
  async close(): Promise<void> {
    const sockets = [...this.#client.connections].map(([, connection]) => connection.socket);
    const closed = this.#client.close();
    // The library would wait for a broker that has stopped reading.
    for (const socket of sockets) socket?.destroy();
    await closed;
  }

  async #connect(broker: Broker): Promise<BrokerConnection> {
    const opened: Connection = await this.#client.connections.get(broker);
    const timeoutMs = this.config.requestTimeoutMs + GRACE_MS;
    return this.#connections.getOrInsertComputed(
      opened,
      () => new BrokerConnection(opened, addressOf(broker), timeoutMs),
    );
  }
}
