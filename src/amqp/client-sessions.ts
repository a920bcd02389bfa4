import { Counts } from '../util/counts.ts';
import type { Connection } from './connection.ts';
import type { Link, LinkRequest, Receiver, Sender } from './link.ts';
import { endsSessions } from './peer-product.ts';
import type { AmqpSession } from './session.ts';

/** An attach frame without its address is smaller than this. */
const ATTACH_OVERHEAD = 320;
/** RabbitMQ 3 spends a whole internal connection on each session. */
const MAX_TENANT_SESSIONS = 32;
/** Channels are kept free for our own links only if the peer has at least this many. */
const MIN_CHANNELS_TO_RESERVE = 8;

/** Links that are ours and no tenant's. Each kind has a session to itself. */
export const TRIALS = Symbol('trials');
export const MANAGEMENT = Symbol('management');
const OWN_KINDS = 2;
const SHARED = Symbol('shared');

/** A tenant's id, or one of our own kinds. */
export type LinkUser = string | typeof TRIALS | typeof MANAGEMENT;

/**
 * Chooses each link's session within the peer's limits. Since a peer may end a session over one link, tenants have
 * sessions of their own as far as the channels go.
 */
export class ClientSessions {
  readonly #connection: Connection;
  readonly #users = new Map<AmqpSession, LinkUser | typeof SHARED>();
  readonly #linksByTenant = new Counts();
  readonly #handleMax: number;
  #maxSessions: number;

  /** The peer has answered `first`, so its `handle-max` is known. */
  constructor(connection: Connection, first: AmqpSession) {
    this.#connection = connection;
    this.#handleMax = first.handleMax;
    this.#maxSessions = connection.maxSessions;
    this.#adopt(first);
  }

  /** Returns why not, if the link would break one of the peer's limits. The peer would end all others with it. */
  attach(link: Sender | Receiver, request: LinkRequest, user: LinkUser): string | undefined {
    const { peerFrameSize } = this.#connection;
    if (Buffer.byteLength(request.address) + ATTACH_OVERHEAD > peerFrameSize) {
      return `the address does not fit the peer's max-frame-size of ${peerFrameSize}`;
    }
    const isTenant = typeof user === 'string';
    if (isTenant && this.#hasHadShare(user)) return `the tenant has its share of the peer's links (${this.#limits})`;
    const session = this.#ownSession(user) ?? this.#sharedSession();
    if (session === undefined) return `the peer's channel-max and handle-max are used up (${this.#limits})`;
    if (isTenant) {
      link.tenantId = user;
      this.#linksByTenant.add(user, 1);
    }
    session.attach(link, request);
    return undefined;
  }

  /** Whether the tenant's next link would be in a session with no other tenant's. */
  hasOwnSession(tenantId: string): boolean {
    return this.#withFreeHandle(tenantId) !== undefined || this.#mayHaveAnother();
  }

  /** `wasOneTooMany`: the peer allows fewer sessions than its `channel-max` says. */
  forget(session: AmqpSession, wasOneTooMany: boolean): void {
    this.#users.delete(session);
    if (wasOneTooMany) this.#maxSessions = this.#users.size;
  }

  isOfTenants(session: AmqpSession): boolean {
    return this.#tenantSessions().includes(session);
  }

  get size(): number {
    return this.#users.size;
  }

  get #limits(): string {
    return `${this.#maxSessions} sessions of ${this.#handleMax + 1} links`;
  }

  get #tenantChannels(): number {
    const reserves = endsSessions(this.#connection.product) === 'yes' && this.#maxSessions >= MIN_CHANNELS_TO_RESERVE;
    return this.#maxSessions - (reserves ? OWN_KINDS : 0);
  }

  /** The last quarter of the links is only for tenants that hold no more than is still free. */
  #hasHadShare(tenantId: string): boolean {
    const capacity = this.#tenantChannels * (this.#handleMax + 1);
    const free = capacity - this.#linksByTenant.total;
    return free > 0 && free <= capacity / 4 && this.#linksByTenant.of(tenantId) > free;
  }

  #ownSession(user: LinkUser): AmqpSession | undefined {
    const session = this.#withFreeHandle(user);
    if (session !== undefined) return session;
    return typeof user !== 'string' || this.#mayHaveAnother() ? this.#unusedSession(user) : undefined;
  }

  #sharedSession(): AmqpSession | undefined {
    const session = this.#withFreeHandle(SHARED) ?? this.#unusedSession(SHARED);
    if (session !== undefined) return session;
    const borrowed = this.#tenantSessions().find(({ hasFreeHandle }) => hasFreeHandle);
    if (borrowed !== undefined) this.#users.set(borrowed, SHARED);
    return borrowed;
  }

  #mayHaveAnother(): boolean {
    if (endsSessions(this.#connection.product) === 'no') return false;
    const inUse = this.#tenantSessions().filter(({ isEmpty }) => !isEmpty).length;
    return inUse < Math.min(MAX_TENANT_SESSIONS, this.#tenantChannels - 1);
  }

  #withFreeHandle(user: LinkUser | typeof SHARED): AmqpSession | undefined {
    for (const [session, its] of this.#users) if (its === user && session.hasFreeHandle) return session;
    return undefined;
  }

  #tenantSessions(): AmqpSession[] {
    const sessions: AmqpSession[] = [];
    for (const [session, user] of this.#users) if (user !== TRIALS && user !== MANAGEMENT) sessions.push(session);
    return sessions;
  }

  #unusedSession(user: LinkUser | typeof SHARED): AmqpSession | undefined {
    const ofTenants = this.#tenantSessions();
    let session = ofTenants.find(({ isEmpty }) => isEmpty);
    const mayBegin = user === TRIALS || user === MANAGEMENT || ofTenants.length < this.#tenantChannels;
    if (session === undefined && mayBegin && this.#users.size < this.#maxSessions && this.#connection.hasFreeChannel) {
      session = this.#adopt(this.#connection.beginSession());
    }
    if (session !== undefined) this.#users.set(session, user);
    return session;
  }

  #adopt(session: AmqpSession): AmqpSession {
    session.handleMax = this.#handleMax;
    session.onHandleFree = this.#handleFreed;
    this.#users.set(session, SHARED);
    return session;
  }

  readonly #handleFreed = (link: Link): void => {
    if (link.tenantId !== undefined) this.#linksByTenant.add(link.tenantId, -1);
  };
}
