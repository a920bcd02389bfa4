// One client's connections to the brokers. The library speaks the protocol; what to ask and when is left to callers.
import {
  type API,
  Base,
  type Broker,
  type Connection,
  kGetApi,
  type metadataV12,
  parseBroker,
  protocolErrors,
  protocolErrorsCodesById,
  ResponseError,
} from '@platformatic/kafka';
import { messageOf } from '../hono/failure.ts';
import { within } from '../util/within.ts';
import type { ClientConfig } from './properties.ts';

/** Lets a broker report its own timeout, which concerns one partition, before ours ends the connection for all. */
const GRACE_MS = 2000;

/** A broker's error code, by the name that Kafka's documentation gives it. */
export interface BrokerError {
  readonly id: string;
  readonly canRetry: boolean;
}

export interface TopicLayout {
  readonly refusal: BrokerError | undefined;
  /** What a fetch calls the topic: it changes when the topic is created anew. */
  readonly id: string;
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
  #discovered: readonly Broker[] = [];
  #lastToAnswer: Broker | undefined;

  constructor(config: ClientConfig) {
    const { clientId, brokers, tls, sasl } = config;
    this.config = config;
    this.#bootstrap = brokers.map((broker) => parseBroker(broker));
    this.#client = new Base({
      ...{ clientId, bootstrapBrokers: [...brokers], tls, sasl, retries: 0 },
      connectTimeout: config.connectTimeoutMs,
      requestTimeout: config.requestTimeoutMs + GRACE_MS,
    });
  }

  /** The brokers as they advertise themselves, since the last `describe`. */
  get brokers(): readonly Broker[] {
    return this.#discovered;
  }

  /**
   * Sends one request, by a given API or by the newest version of a named one. It rejects if there is no response;
   * the error codes within one are the caller's to check.
   */
  async ask<ProduceRequest extends unknown[], Response>(
    broker: Broker,
    api: string | API<ProduceRequest, Response>,
    ...request: ProduceRequest
  ): Promise<Response> {
    const exchange = async (): Promise<Response> => {
      const connection: Connection = await this.#client.connections.get(broker);
      const chosen = typeof api === 'string' ? await this.#negotiate<ProduceRequest, Response>(api) : api;
      return chosen.async(connection, ...request).catch((error: unknown) => {
        if (error instanceof ResponseError) return error.response as Response;
        throw error;
      });
    };
    const { connectTimeoutMs, requestTimeoutMs } = this.config;
    const response = await within(Math.min(connectTimeoutMs + requestTimeoutMs + GRACE_MS, 2 ** 31 - 1), exchange());
    if (response === undefined) throw new Error(`no answer from ${addressOf(broker)}`);
    return response;
  }

  /** Asks each known broker in turn, until one answers. */
  async askAny<ProduceRequest extends unknown[], Response>(api: string, ...request: ProduceRequest): Promise<Response> {
    const known = [this.#lastToAnswer ?? [], this.#discovered, this.#bootstrap].flat();
    let lastError: unknown;
    for (const broker of new Map(known.map((candidate) => [addressOf(candidate), candidate])).values()) {
      try {
        const response = await this.ask<ProduceRequest, Response>(broker, api, ...request);
        this.#lastToAnswer = broker;
        return response;
      } catch (error) {
        lastError = error;
      }
    }
    throw lastError;
  }

  /** With `create`, a broker that creates topics on demand begins to. */
  async describe(names: string[], create: boolean): Promise<Map<string, TopicLayout>> {
    type ProduceRequest = metadataV12.MetadataRequest;
    const { brokers, topics } = await this.askAny<ProduceRequest, metadataV12.MetadataResponse>(
      'Metadata',
      names,
      create,
    );
    const byId = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    const namesTopics = (await this.#negotiate('Fetch')).version <= 12;
    this.#discovered = [...byId.values()];
    return new Map(
      topics.map(({ name, topicId, errorCode, partitions }) => {
        const ordered = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
        const leaders = ordered.map(({ leaderId }) => byId.get(leaderId));
        return [name ?? '', { refusal: refusalOf(errorCode), id: namesTopics ? (name ?? '') : topicId, leaders }];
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

  #negotiate<ProduceRequest extends unknown[], Response>(name: string): Promise<API<ProduceRequest, Response>> {
    return new Promise((resolve, reject) => {
      this.#client[kGetApi]<ProduceRequest, Response>(name, (error, api) => (api ? resolve(api) : reject(error)));
    });
  }
}
