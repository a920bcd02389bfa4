import type { Broker, PeerSettings } from '../config/settings.ts';
import { endpointIn, tenantIn } from '../hono/addresses.ts';
import { type Failure, failure } from '../hono/failure.ts';
import type { Logger } from '../observability/log.ts';
import type { PeerStatus } from '../observability/status.ts';
import { monotonicNow } from '../util/clock.ts';
import { within } from '../util/within.ts';
import { addressRewriter } from './address-rewrite.ts';
import { BrokerAlarm } from './broker-alarm.ts';
import { planLink } from './broker-schemes.ts';
import { ClientLinks } from './client-links.ts';
import type { Connection } from './connection.ts';
import type { Delivery } from './incoming-delivery.ts';
import { type Link, type LinkClass, Receiver, Sender } from './link.ts';
import type { AmqpError } from './outcome.ts';
import { type Product, schemeOf } from './peer-product.ts';
import { type ConnectionEvents, Reconnector } from './reconnector.ts';
import type { AmqpSession } from './session.ts';
import { SpareConnection } from './spare-connection.ts';

/** After a connection is lost, requests and logins wait this long for the next one. */
export const RECONNECT_WAIT_MS = 3000;
/** RabbitMQ 3 sends beyond its credit when a queue has a backlog, up to its own prefetch limit. */
const BROKER_OVERDRAFT = 65_535;
/** A link's time runs from here: only by then has a busy thread surely written its attach. */
const ATTACH_WRITTEN_MS = 50;

/** Opens links to one peer, in its address scheme. Links do not outlive a connection: reopen them `whenUp`. */
export class AmqpClient {
  readonly name: string;
  readonly settings: PeerSettings;
  readonly log: Logger;
  /** Sets, not an emitter: there may be a listener for each of many thousand links. */
  readonly whenUp = new Set<() => void>();
  readonly whenDown = new Set<() => void>();
  /** When the connection was last lost; undefined before that has happened. */
  lostAt: number | undefined;
  readonly #alarm: BrokerAlarm;
  readonly #rewrite: (address: string) => string;
  readonly #reconnector: Reconnector;
  #links: ClientLinks | undefined;
  #lastSessionEnd: string | undefined;

  constructor(name: string, settings: PeerSettings, log: Logger) {
    this.name = name;
    this.settings = settings;
    this.log = log.child({ peer: name });
    this.#alarm = new BrokerAlarm(this.log);
    this.#rewrite = addressRewriter(settings.addressRewrite);
    const events: ConnectionEvents = {
      onUp: (connection, session) => this.#opened(connection, session),
      onDown: (cause) => this.#lost(cause),
      onSessionEnd: (session, cause, error) => this.#sessionEnded(session, cause, error),
      onWindow: (window) => this.#alarm.windowAnnounced(this.product, window),
    };
    this.#reconnector = new Reconnector(settings, events, this.log);
  }

  get up(): boolean {
    return this.#links !== undefined;
  }

  /** For another connection, which begins at the host that this one uses. */
  get currentSettings(): PeerSettings {
    return this.#reconnector.peer;
  }

  /** What the peer says it is, while the connection is up. */
  get product(): Product {
    return this.#reconnector.connection?.product ?? 'other';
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
    return this.#reconnector.firstAttempt;
  }

  /** Whether the peer has named this capability, while the connection is up. */
  offers(capability: string): boolean {
    return this.#reconnector.connection?.capabilities.includes(capability) ?? false;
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

  unavailable(): Failure {
    const { lastError } = this.#reconnector;
    const cause = lastError ? `: ${lastError}` : '';
    return failure('network-unavailable', `not connected to the ${this.name} peer${cause}`);
  }

  /** Adds the likely cause, if one is known, to the description of a wait for the peer that has run out. */
  stalled(detail: string): string {
    return this.#alarm.explain(this.product, detail);
  }

  status(): PeerStatus {
    const { address, lastError = this.#alarm.text } = this.#reconnector;
    return { name: this.name, address, up: this.up, lastError };
  }

  close(): Promise<void> {
    this.whenDown.clear();
    return this.#reconnector.close();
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

  /** Gives the link up if its attach is not answered in time. */
  readonly #limitAttach = async (link: Link): Promise<void> => {
    const { linkTimeoutMs } = this.settings;
    if (linkTimeoutMs === 0) return;
    await within(ATTACH_WRITTEN_MS, link.attached);
    if (link.state === 'attaching') await within(linkTimeoutMs, link.attached);
    if (link.state !== 'attaching') return;
    link.lose(failure('link-refused', this.stalled(`no attach for ${link.address} in time`)));
  };

  #opened(connection: Connection, session: AmqpSession): void {
    const { peer, address } = this.#reconnector;
    this.#links = new ClientLinks(connection, session, this.#limitAttach, new SpareConnection(peer));
    this.log.info({ address, scheme: this.scheme }, 'peer connected');
    for (const listener of this.whenUp) listener();
  }

  #sessionEnded(session: AmqpSession, cause: string, error: AmqpError | undefined): void {
    const wasInUse = this.#links?.hasCarriedMessages(session);
    this.#links?.sessionEnded(session, cause, error);
    // A refused link tells its owner why. Messages that were under way are sent again without a word.
    if (!wasInUse || cause === this.#lastSessionEnd) return;
    this.#lastSessionEnd = cause;
    this.log.warn({ address: this.#reconnector.address, cause }, 'session lost');
  }

  #lost(cause: string): void {
    this.#alarm.connectionEnded();
    const links = this.#links;
    this.#links = undefined;
    this.lostAt = monotonicNow();
    for (const listener of this.whenDown) listener();
    links?.end(failure('network-unavailable', cause));
  }
}
