import type { ListenAddress, PeerSettings } from '../config/settings.ts';
import type { Logger } from '../observability/log.ts';
import { monotonicNow } from '../util/clock.ts';
import { reconnectDelay } from './backoff.ts';
import { type Connection, type ConnectionOptions, SILENT } from './connection.ts';
import { dial } from './dial.ts';
import { type AmqpError, redirectOf, TRY_ANOTHER_HOST } from './outcome.ts';
import type { AmqpSession } from './session.ts';
import { VirtualHost } from './virtual-host.ts';

/** A peer that accepts us and drops us at once is not redialled more often than this. */
const MIN_CONNECTION_INTERVAL_MS = 100;

export interface ConnectionEvents extends Pick<ConnectionOptions, 'onSessionEnd' | 'onWindow'> {
  onUp(connection: Connection, session: AmqpSession): void;
  onDown(cause: string): void;
}

/** Keeps up a connection to one of a peer's hosts. */
export class Reconnector {
  /** The latest, which may be opening or over. */
  connection: Connection | undefined;
  /** Why there is no connection. */
  lastError: string | undefined;
  readonly #settings: PeerSettings;
  readonly #events: ConnectionEvents;
  readonly #log: Logger;
  readonly #virtualHost: VirtualHost;
  readonly #firstAttempt = Promise.withResolvers<string | undefined>();
  readonly #hosts: readonly ListenAddress[];
  #hostAt = 0;
  /** Why each host has failed in this round of attempts. */
  readonly #failures = new Map<ListenAddress, string>();
  #timer: NodeJS.Timeout | undefined;
  #retries = 0;
  #upSince: number | undefined;
  #closed = false;

  constructor(settings: PeerSettings, events: ConnectionEvents, log: Logger) {
    this.#settings = settings;
    this.#events = events;
    this.#log = log;
    this.#virtualHost = new VirtualHost(settings);
    this.#hosts = [{ host: settings.host, port: settings.port }, ...(settings.backups ?? [])];
    this.#connect();
  }

  get firstAttempt(): Promise<string | undefined> {
    return this.#firstAttempt.promise;
  }

  /** Of the host that is in use, or is tried next. */
  get address(): string {
    return textOf(this.#host);
  }

  /** The settings that reach that host, and the others after it. */
  get peer(): PeerSettings {
    const backups = this.#hosts.filter((host) => host !== this.#host);
    return { ...this.#settings, ...this.#host, backups, amqpHostname: this.#virtualHost.name };
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    if (this.#upSince === undefined) this.connection?.drop('closed by us');
    else await this.connection?.close();
  }

  get #host(): ListenAddress {
    return this.#hosts[this.#hostAt] as ListenAddress;
  }

  #connect(): void {
    const { connectTimeoutMs } = this.#settings;
    const { onUp, onDown, ...passedOn } = this.#events;
    let hadWrongName = false;
    const connection: Connection = dial(this.peer, {
      ...passedOn,
      onOpen: () => {
        hadWrongName = !this.#virtualHost.suits(connection.product);
        if (hadWrongName) void connection.close();
        else connection.beginSession();
      },
      // Not before: a broker may open only to close at once, and the session's limits must be known.
      onBegun: (session) => {
        if (this.#upSince !== undefined) return;
        this.#opened();
        onUp(connection, session);
      },
      onEnd: (cause, error) => {
        clearTimeout(this.#timer);
        const wasUp = this.#upSince !== undefined;
        if (!this.#closed && (hadWrongName || (!error && this.#virtualHost.tryOtherForm()))) this.#connectIn(0);
        else this.#ended(cause, error);
        if (wasUp) onDown(cause);
      },
    });
    this.connection = connection;
    if (connectTimeoutMs > 0) {
      this.#timer = setTimeout(() => connection.drop(`no answer within ${connectTimeoutMs} ms`), connectTimeoutMs);
    }
  }

  #opened(): void {
    clearTimeout(this.#timer);
    this.#failures.clear();
    this.#upSince = monotonicNow();
    this.#retries = 0;
    this.#firstAttempt.resolve(undefined);
    this.lastError = undefined;
  }

  #ended(cause: string, error: AmqpError | undefined): void {
    const upSince = this.#upSince;
    this.#upSince = undefined;
    const target = error && redirectOf(error);
    const redirectAt = this.#hosts.findIndex(
      (one) => target && textOf(one).toLowerCase() === textOf(target).toLowerCase(),
    );
    const told = target && redirectAt < 0 ? `${cause}, which is not a configured host and is not followed` : cause;
    const isSentOn = error?.condition === TRY_ANOTHER_HOST;
    if (this.#closed) this.#firstAttempt.resolve(told);
    else if (upSince === undefined) this.#failed(told, redirectAt);
    else this.#lost(told, isSentOn ? (this.#hostAt + 1) % this.#hosts.length : redirectAt, upSince);
  }

  /** The same host is tried first, since most losses are not its end. A silent one would only keep us waiting. */
  #lost(cause: string, redirectAt: number, upSince: number): void {
    this.#log.warn({ address: this.address, cause }, 'peer lost');
    this.lastError = cause;
    if (redirectAt >= 0) this.#hostAt = redirectAt;
    else if (cause === SILENT && this.#hosts.length > 1) {
      this.#failures.set(this.#host, cause);
      this.#hostAt = this.#hostAt === 0 ? 1 : 0;
    }
    this.#connectIn(upSince + MIN_CONNECTION_INTERVAL_MS - monotonicNow());
  }

  /** Each host has its turn at once. The pause comes when all have failed. */
  #failed(cause: string, redirectAt: number): void {
    const [hosts, failures] = [this.#hosts, this.#failures];
    failures.set(this.#host, cause);
    const isUntried = (at: number): boolean => at >= 0 && !failures.has(hosts[at] as ListenAddress);
    const next = [redirectAt, ...hosts.keys()].find(isUntried);
    this.#hostAt = next ?? 0;
    if (next !== undefined) {
      this.#connectIn(0);
      return;
    }
    const causes = hosts.length === 1 ? cause : hosts.map((one) => `${textOf(one)}: ${failures.get(one)}`).join('; ');
    failures.clear();
    this.#firstAttempt.resolve(causes);
    const fields = { address: this.address, cause: causes };
    if (causes !== this.lastError) this.#log.warn(fields, 'peer unreachable');
    this.lastError = causes;
    const delay = reconnectDelay(this.#settings.reconnect, this.#retries++, Math.random());
    if (delay === undefined) this.#log.error(fields, 'peer given up: its reconnect attempts are used up');
    else this.#connectIn(delay);
  }

  #connectIn(ms: number): void {
    this.#timer = setTimeout(() => this.#connect(), Math.max(0, ms));
  }
}

function textOf({ host, port }: ListenAddress): string {
  return `${host}:${port}`;
}
