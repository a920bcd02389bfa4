// One client's connections to the brokers. The library speaks the protocol; what to ask and when is left to callers.
import {
  type API,
  Base,
  type Broker,
  type Connection,
  type metadataV12,
  parseBroker,
  protocolErrors,
  protocolErrorsCodesById,
} from '@platformatic/kafka';
import { messageOf } from '../hono/failure.ts';
import { within } from '../util/within.ts';
import { BrokerConnection, MAX_TIMER_MS } from './broker-connection.ts';
import type { ClientConfig } from './properties.ts';

/** Lets a broker report its own timeout, which concerns one partition, before ours ends the connection for all. */
const GRACE_MS = 2000;
/** How long a broker has a request to itself that any other could answer too. */
const NEXT_BROKER_MS = 500;
const NO_TOPIC_ID = '00000000-0000-0000-0000-000000000000';

/** A broker's error code, by the name that Kafka's documentation gives it. */
export interface BrokerError {
  readonly id: string;
  readonly canRetry: boolean;
}

export interface TopicLayout {
  readonly refusal: BrokerError | undefined;
  /** It changes when the topic is created anew. Brokers before 2.8 give none. */
  readonly id: string | undefined;
  /** By partition. Each broker is one object. */
  readonly leaders: readonly (Broker | undefined)[];
}

export function refusalOf(errorCode: number): BrokerError | undefined {
  if (errorCode === 0) return undefined;
  return protocolErrors[protocolErrorsCodesById[errorCode] ?? ''] ?? { id: `error ${errorCode}`, canRetry: false };
}

export function throwIfRefused(errorCode: number): void {
  const refusal = refusalOf(errorCode);
  if (refusal) throw new Error(refusal.id);
}

/** The library wraps errors in several layers, of which the innermost says most. */
export function causeOf(error: unknown): string {
  const inner = error instanceof AggregateError ? error.errors[0] : error instanceof Error && error.cause;
  return inner ? causeOf(inner) : (messageOf(error).split('\n')[0] ?? '').replace(/\.$/, '');
}

export function addressOf({ host, port }: Broker): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

export class Cluster {
  readonly config: ClientConfig;
  readonly #client: Base;
  readonly #bootstrap: readonly Broker[];
  readonly #connections = new WeakMap<Connection, BrokerConnection>();
  #discovered: readonly Broker[] = [];
  #controller: Broker | undefined;
  #lastToAnswer: Broker | undefined;

  constructor(config: ClientConfig) {
    const { clientId, brokers, tls, sasl } = config;
    this.config = config;
    this.#bootstrap = brokers.map((broker) => parseBroker(broker));
    this.#client = new Base({
      ...{ clientId, bootstrapBrokers: [...brokers], tls, sasl, retries: 0 },
      connectTimeout: config.connectTimeoutMs,
      // The library's timeout knows nothing of throttles, so `BrokerConnection` keeps the time.
      requestTimeout: MAX_TIMER_MS,
    });
  }

  /** The brokers as they advertise themselves, since the last `describe`. */
  get brokers(): readonly Broker[] {
    return this.#discovered;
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
    const known = [this.#lastToAnswer ?? [], this.#discovered, this.#bootstrap].flat();
    const attempts: Promise<[Broker, Response]>[] = [];
    for (const broker of new Map(known.map((candidate) => [addressOf(candidate), candidate])).values()) {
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
    this.#lastToAnswer = broker;
    return response;
  }

  /** With `create`, a broker that creates topics on demand begins to. */
  async describe(names: string[], create: boolean): Promise<Map<string, TopicLayout>> {
    const { brokers, controllerId, topics } = await this.askAny<
      metadataV12.MetadataRequest,
      metadataV12.MetadataResponse
    >('Metadata', names, create);
    const byId = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#controller = byId.get(controllerId);
    this.#discovered = [...byId.values()];
    return new Map(
      topics.map(({ name, topicId, errorCode, partitions }) => {
        const ordered = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
        const leaders = ordered.map(({ leaderId }) => byId.get(leaderId));
        return [
          name ?? '',
          { refusal: refusalOf(errorCode), id: topicId === NO_TOPIC_ID ? undefined : topicId, leaders },
        ];
      }),
    );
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
    const connection =
      this.#connections.get(opened) ??
      new BrokerConnection(opened, addressOf(broker), this.config.requestTimeoutMs + GRACE_MS);
    this.#connections.set(opened, connection);
    return connection;
  }
}
