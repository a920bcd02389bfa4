import type { Broker, ListenAddress, PeerSettings } from '../config/settings.ts';
import { endpointIn, tenantIn } from '../hono/addresses.ts';
import { type Failure, failure } from '../hono/failure.ts';
import type { Logger } from '../observability/log.ts';
import type { PeerStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { addressRewriter } from './address-rewrite.ts';
import { AttachDeadlines } from './attach-deadlines.ts';
import { reconnectDelay } from './backoff.ts';
import { BrokerAlarm } from './broker-alarm.ts';
import { planLink } from './broker-schemes.ts';
import { ClientLinks } from './client-links.ts';
import type { Connection } from './connection.ts';
import { dial } from './dial.ts';
import type { Delivery } from './incoming-delivery.ts';
import { type LinkClass, Receiver, Sender } from './link.ts';
import { type AmqpError, redirectOf } from './outcome.ts';
import { type Product, schemeOf } from './peer-product.ts';
import type { AmqpSession } from './session.ts';
import { SpareConnection } from './spare-connection.ts';
import { VirtualHost } from './virtual-host.ts';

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
  readonly #alarm: BrokerAlarm;
  readonly #virtualHost: VirtualHost;
  readonly #log: Logger;
  readonly #rewrite: (address: string) => string;
  readonly #firstAttempt = Promise.withResolvers<string | undefined>();
  #connection: Connection | undefined;
  #links: ClientLinks | undefined;
  readonly #hosts: readonly ListenAddress[];
  #hostAt = 0;
  /** Why each host has failed in this round of attempts. */
  readonly #failures = new Map<ListenAddress, string>();
  #timer: NodeJS.Timeout | undefined;
  #retries = 0;
  #openedAt = 0;
  #lastError: string | undefined;
  #lastSessionEnd: string | undefined;
  #closed = false;

  constructor(name: string, settings: PeerSettings, log: Logger) {
    this.name = name;
    this.#attachDeadlines = new AttachDeadlines(settings.linkTimeoutMs, (detail) => this.stalled(detail));
    this.#alarm = new BrokerAlarm(log.child({ peer: name }));
    this.#virtualHost = new VirtualHost(settings);
    this.settings = settings;
    this.#hosts = [{ host: settings.host, port: settings.port }, ...(settings.backups ?? [])];
    this.#log = log;
    this.#rewrite = addressRewriter(settings.addressRewrite);
    this.#connect();
  }

  get up(): boolean {
    return this.#links !== undefined;
  }

  /** What the peer says it is, while the connection is up. */
  get product(): Product {
    return this.#connection?.product ?? 'other';
  }

  /** The address scheme in use, while the connection is up. */
  get scheme(): Broker | undefined {
    const { broker } = this.settings;
    return broker === 'auto' ? schemeOf(this.product) : broker;
  }

  /** Whether the peer stores messages. A router with a broker's scheme has that broker behind it. */
  get isBroker(): boolean {
    const { product } = this;
    return (product !== 'router' && product !== 'other') || this.scheme !== undefined;
  }

  /** Resolves to nothing if one of the hosts connects at its first attempt, or else to their errors. */
  get firstAttempt(): Promise<string | undefined> {
    return this.#firstAttempt.promise;
  }

  /** Undefined while the connection is down. */
  openSender(address: string): Sender | undefined {
    return this.#open(Sender, 'sender', address);
  }

  /** Undefined while the connection is down. Every delivery must be settled, which returns its credit. */
  openReceiver(address: string, onDelivery: (delivery: Delivery) => void): Receiver | undefined {
    const receiver = this.#open(Receiver, 'receiver', address);
    if (receiver === undefined) return undefined;
    receiver.onDelivery = onDelivery;
    receiver.overdraft = BROKER_OVERDRAFT;
    receiver.setWindow(this.settings.initialCredits);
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

  /** Adds the likely cause, if one is known, to the description of a wait for the peer that has run out. */
  stalled(detail: string): string {
    return this.#alarm.explain(this.product, detail);
  }

  status(): PeerStatus {
    const lastError = this.#lastError ?? this.#alarm.text;
    return { name: this.name, address: textOf(this.#host), up: this.up, lastError };
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    if (this.up) await this.#connection?.close();
    else this.#connection?.drop('closed by us');
  }

  get #host(): ListenAddress {
    return this.#hosts[this.#hostAt] as ListenAddress;
  }

  get #peer(): PeerSettings {
    return { ...this.settings, ...this.#host, amqpHostname: this.#virtualHost.name };
  }

  #open<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, role: Kind['role'], address: string): Kind | undefined {
    if (this.#links === undefined) return undefined;
    const endpoint = endpointIn(address);
    const { connectionId } = this.#links;
    const plan = planLink(this.scheme, this.product, { role, endpoint, address: this.#rewrite(address), connectionId });
    const link = new kind(plan.request.address);
    this.#links.open(link, tenantIn(address), plan);
    return link;
  }

  #connect(): void {
    const { connectTimeoutMs } = this.settings;
    let hadWrongName = false;
    const connection: Connection = dial(this.#peer, {
      onOpen: () => {
        hadWrongName = !this.#virtualHost.suits(connection.product);
        if (hadWrongName) void connection.close();
        else connection.beginSession();
      },
      // Not before: a broker may open only to close at once, and the session's limits must be known.
      onBegun: (session) => this.up || this.#opened(connection, session),
      onSessionEnd: (session, cause, error) => this.#sessionEnded(session, cause, error),
      afterInput: () => this.afterInput?.(),
      onWindow: (window) => this.#alarm.windowAnnounced(connection.product, window),
      onEnd: (cause, error) => {
        clearTimeout(this.#timer);
        if (!this.#closed && (hadWrongName || (!error && this.#virtualHost.tryOtherForm()))) this.#connectIn(0);
        else this.#ended(cause, error);
      },
    });
    this.#connection = connection;
    if (connectTimeoutMs > 0) {
      this.#timer = setTimeout(() => connection.drop(`no answer within ${connectTimeoutMs} ms`), connectTimeoutMs);
    }
  }

  #opened(connection: Connection, session: AmqpSession): void {
    clearTimeout(this.#timer);
    this.#links = new ClientLinks(connection, session, this.#attachDeadlines, new SpareConnection(this.#peer));
    this.#failures.clear();
    this.#openedAt = monotonicNow();
    this.#retries = 0;
    this.#firstAttempt.resolve(undefined);
    this.#lastError = undefined;
    this.#log.info({ peer: this.name, address: this.status().address, scheme: this.scheme }, 'peer connected');
    for (const listener of this.whenUp) listener();
  }

  #sessionEnded(session: AmqpSession, cause: string, error: AmqpError | undefined): void {
    const wasInUse = this.#links?.hasCarriedMessages(session);
    this.#links?.sessionEnded(session, cause, error);
    // A refused link tells its owner why. Messages that were under way are sent again without a word.
    if (!wasInUse || cause === this.#lastSessionEnd) return;
    this.#lastSessionEnd = cause;
    this.#log.warn({ peer: this.name, address: textOf(this.#host), cause }, 'session lost');
  }

  #ended(cause: string, error: AmqpError | undefined): void {
    this.#alarm.connectionEnded();
    const wasUp = this.up;
    const links = this.#links;
    this.#links = undefined;
    if (wasUp) this.lostAt = monotonicNow();
    const target = error && redirectOf(error);
    const redirectAt = this.#hosts.findIndex(
      (one) => target && textOf(one).toLowerCase() === textOf(target).toLowerCase(),
    );
    const told = target && redirectAt < 0 ? `${cause}, which is not a configured host and is not followed` : cause;
    if (this.#closed) this.#firstAttempt.resolve(told);
    else if (wasUp) this.#lost(told, redirectAt);
    else this.#failed(told, redirectAt);
    links?.end(failure('network-unavailable', cause));
  }

  /** The same host is tried first, since most losses are not its end. */
  #lost(cause: string, redirectAt: number): void {
    this.#log.warn({ peer: this.name, address: textOf(this.#host), cause }, 'peer lost');
    this.#lastError = cause;
    if (redirectAt >= 0) this.#hostAt = redirectAt;
    this.#connectIn(this.#openedAt + MIN_CONNECTION_INTERVAL_MS - monotonicNow());
    for (const listener of this.whenDown) listener();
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
    const fields = { peer: this.name, address: textOf(this.#host), cause: causes };
    if (causes !== this.#lastError) this.#log.warn(fields, 'peer unreachable');
    this.#lastError = causes;
    const delay = reconnectDelay(this.settings.reconnect, this.#retries++, Math.random());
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
