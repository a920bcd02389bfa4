import { setTimeout as sleep } from 'node:timers/promises';
import * as kafka from '@platformatic/kafka';
import { monotonicNow } from '../util/clock.ts';
import { within } from '../util/within.ts';

/** The library has a module for each version of each API, such as `metadataV12`. */
const MODULES: Readonly<Record<string, unknown>> = kafka;

type VersionRange = kafka.apiVersionsV1.ApiVersionsResponse['apiKeys'][number];

/** One connection, with the API versions and the throttle that its broker declared on it. */
export class BrokerConnection {
  /** On the monotonic clock. Until then the broker reads nothing from this connection. */
  throttledUntil = Number.NEGATIVE_INFINITY;
  readonly #connection: kafka.Connection;
  readonly #address: string;
  readonly #timeoutMs: number;
  readonly #closed = new AbortController();
  #versions: Promise<VersionRange[]> | undefined;

  constructor(connection: kafka.Connection, address: string, timeoutMs: number) {
    this.#connection = connection;
    this.#address = address;
    this.#timeoutMs = timeoutMs;
    connection.once('close', () => {
      this.#closed.abort();
      // Only this stops the library's timer for the next login.
      void connection.close();
    });
  }

  /** The newest version of the named API, up to `newest`, that both the broker and the library speak. */
  async negotiate<Request extends unknown[], Response>(
    name: string,
    newest = Number.POSITIVE_INFINITY,
  ): Promise<kafka.API<Request, Response>> {
    const { minVersion = 0, maxVersion = -1 } = (await this.#rangeOf(name)) ?? {};
    for (let version = Math.min(maxVersion, newest); version >= minVersion; version--) {
      const found = MODULES[`${name.charAt(0).toLowerCase()}${name.slice(1)}V${version}`];
      if (found) return (found as { api: kafka.API<Request, Response> }).api;
    }
    throw new Error(`${this.#address} supports no usable version of ${name}`);
  }

  async ask<Request extends unknown[], Response>(
    api: string | kafka.API<Request, Response>,
    request: Request,
  ): Promise<Response> {
    if (typeof api === 'string') return this.#exchange(await this.negotiate<Request, Response>(api), request);
    const name = kafka.protocolAPIsById[api.key] ?? '';
    const range = await this.#rangeOf(name);
    if (range && api.version >= range.minVersion && api.version <= range.maxVersion)
      return this.#exchange(api, request);
    throw new Error(`${this.#address} does not support version ${api.version} of ${name}`);
  }

  async #rangeOf(api: string): Promise<VersionRange | undefined> {
    this.#versions ??= this.#listVersions();
    return (await this.#versions).find(({ name }) => name === api);
  }

  async #listVersions(): Promise<VersionRange[]> {
    try {
      const { errorCode, apiKeys } = await this.#exchange(kafka.apiVersionsV1.api, ['', '']);
      if (errorCode !== 0) throw new Error(`${this.#address} refuses to list its API versions: error ${errorCode}`);
      return apiKeys;
    } catch (error) {
      // The next connection asks again.
      this.#connection.socket.destroy();
      throw error;
    }
  }

  async #exchange<Request extends unknown[], Response>(
    api: kafka.API<Request, Response>,
    request: Request,
  ): Promise<Response> {
    while (this.throttledUntil > monotonicNow()) {
      await sleep(this.throttledUntil - monotonicNow(), undefined, { signal: this.#closed.signal }).catch(() => {
        throw new Error('Connection closed');
      });
    }
    const answer = api.async(this.#connection, ...request).catch((error: unknown) => {
      if (error instanceof kafka.ResponseError) return error.response as Response;
      throw error;
    });
    // A throttle that begins while the request is under way postpones its deadline.
    for (let leftMs = this.#timeoutMs; leftMs > 0; leftMs = this.throttledUntil + this.#timeoutMs - monotonicNow()) {
      const response = await within(leftMs, answer);
      if (response === undefined) continue;
      const { throttleTimeMs = 0 } = response as { throttleTimeMs?: number };
      if (throttleTimeMs > 0) this.throttledUntil = Math.max(this.throttledUntil, monotonicNow() + throttleTimeMs);
      return response;
    }
    this.#connection.socket.destroy();
    throw new Error(`Request timed out: no answer from ${this.#address}`);
  }
}
