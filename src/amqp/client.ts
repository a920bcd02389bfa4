import type { PeerSettings } from '../config/settings.ts';
import { type Failure, failure } from '../hono/failure.ts';
import type { Logger } from '../observability/log.ts';
import type { PeerStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { addressRewriter } from './address-rewrite.ts';
import { AttachDeadlines } from './attach-deadlines.ts';
import { reconnectDelay } from './backoff.ts';
import type { Connection } from './connection.ts';
import { dial } from './dial.ts';
import { type Delivery, Receiver, Sender } from './link.ts';
import type { AmqpSession } from './session.ts';

/** After a connection is lost, requests and logins wait this long for the next one. */
export const RECONNECT_WAIT_MS = 3000;
/** A peer that accepts us and drops us at once is not redialled more often than this. */
const MIN_CONNECTION_INTERVAL_MS = 100;
/** RabbitMQ 3 sends beyond its credit when a queue has a backlog, up to its own prefetch limit. */
const BROKER_OVERDRAFT = 65_535;

/** A connection to one peer that is kept up. Links do not outlive a connection: reopen them `whenUp`. */
export class AmqpClient {
  readonly name: string;
  readonly settings: PeerSettings;
  /** Sets, not an emitter: there may be a listener for each of many thousand links. */
  readonly whenUp = new Set<() => void>();
  readonly whenDown = new Set<() => void>();
  /** When the connection was last lost; undefined before that has happened. */
  lostAt: number | undefined;
  afterInput: (() => void) | undefined;
  readonly #attachDeadlines: AttachDeadlines;
  readonly #log: Logger;
  readonly #rewrite: (address: string) => string;
  readonly #firstAttempt = Promise.withResolvers<string | undefined>();
  #connection: Connection | undefined;
  #session: AmqpSession | undefined;
  #timer: NodeJS.Timeout | undefined;
  #retries = 0;
  #openedAt = 0;
  #lastError: string | undefined;
  #closed = false;

  constructor(name: string, settings: PeerSettings, log: Logger) {
    this.name = name;
    this.#attachDeadlines = new AttachDeadlines(settings.linkTimeoutMs);
    this.settings = settings;
    this.#log = log;
    this.#rewrite = addressRewriter(settings.addressRewrite);
    this.#connect();
  }

  get up(): boolean {
    return this.#session !== undefined;
  }

  /** Resolves to nothing if the first attempt connects, or else to its error. */
  get firstAttempt(): Promise<string | undefined> {
    return this.#firstAttempt.promise;
  }

  /** Undefined while the connection is down. */
  openSender(address: string): Sender | undefined {
    const sender = this.#session?.open(Sender, this.#rewrite(address));
    if (sender !== undefined) this.#attachDeadlines.watch(sender);
    return sender;
  }

  /** Undefined while the connection is down. Every delivery must be settled, which returns its credit. */
  openReceiver(address: string, onDelivery: (delivery: Delivery) => void): Receiver | undefined {
    const receiver = this.#session?.open(Receiver, this.#rewrite(address));
    if (receiver === undefined) return undefined;
    receiver.onDelivery = onDelivery;
    receiver.overdraft = BROKER_OVERDRAFT;
    receiver.setWindow(this.settings.initialCredits);
    this.#attachDeadlines.watch(receiver);
    return receiver;
  }

  /** Writes now what would leave at the end of the turn. */
  flush(): void {
    if (this.up) this.#connection?.flush();
  }

  pauseInput(ms: number): void {
    if (this.up) this.#connection?.pauseInput(ms);
  }

  unavailable(): Failure {
    const cause = this.#lastError ? `: ${this.#lastError}` : '';
    return failure('network-unavailable', `not connected to the ${this.name} peer${cause}`);
  }

  status(): PeerStatus {
    const { host, port } = this.settings;
    return { name: this.name, address: `${host}:${port}`, up: this.up, lastError: this.#lastError };
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    if (this.up) await this.#connection?.close();
    else this.#connection?.drop('closed by us');
  }

  #connect(): void {
    const { connectTimeoutMs } = this.settings;
    const connection: Connection = dial(this.settings, {
      onOpen: () => this.#opened(connection),
      afterInput: () => this.afterInput?.(),
      onEnd: (cause) => this.#ended(cause),
    });
    this.#connection = connection;
    if (connectTimeoutMs > 0) {
      this.#timer = setTimeout(() => connection.drop(`no answer within ${connectTimeoutMs} ms`), connectTimeoutMs);
    }
  }

  #opened(connection: Connection): void {
    clearTimeout(this.#timer);
    this.#session = connection.beginSession();
    this.#openedAt = monotonicNow();
    this.#retries = 0;
    this.#firstAttempt.resolve(undefined);
    this.#lastError = undefined;
    this.#log.info({ peer: this.name, address: this.status().address }, 'peer connected');
    for (const listener of this.whenUp) listener();
  }

  #ended(cause: string): void {
    clearTimeout(this.#timer);
    const wasUp = this.up;
    this.#session = undefined;
    if (wasUp) this.lostAt = monotonicNow();
    this.#firstAttempt.resolve(cause);
    if (this.#closed) return;
    const fields = { peer: this.name, address: this.status().address, cause };
    if (cause !== this.#lastError) this.#log.warn(fields, wasUp ? 'peer lost' : 'peer unreachable');
    this.#lastError = cause;
    const delay = wasUp
      ? this.#openedAt + MIN_CONNECTION_INTERVAL_MS - monotonicNow()
      : reconnectDelay(this.settings.reconnect, this.#retries++, Math.random());
    if (delay === undefined) this.#log.error(fields, 'peer given up: its reconnect attempts are used up');
    else this.#timer = setTimeout(() => this.#connect(), Math.max(0, delay));
    if (wasUp) for (const listener of this.whenDown) listener();
  }
}
