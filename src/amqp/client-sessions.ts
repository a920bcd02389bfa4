import { failure } from '../hono/failure.ts';
import type { Connection } from './connection.ts';
import type { LinkClass, LinkOwner, Receiver, Sender } from './link.ts';
import type { AmqpSession } from './session.ts';

/** An attach frame without its address is smaller than this. */
const ATTACH_OVERHEAD = 160;

/** For a link that the peer never hears of. */
const NO_SESSION: LinkOwner = {
  channel: 0,
  canTransfer: false,
  transfer: () => 0,
  abandon() {},
  settle() {},
  announceFlow() {},
  detach() {},
};

/** Spreads a client's links over as many sessions as the peer's limits ask for. */
export class ClientSessions {
  readonly #connection: Connection;
  readonly #sessions: [AmqpSession, ...AmqpSession[]];
  #current: AmqpSession;

  /** The peer has answered `first`, so its `handle-max` is known. */
  constructor(connection: Connection, first: AmqpSession) {
    this.#connection = connection;
    this.#sessions = [first];
    this.#current = first;
  }

  /** A link that would break one of the peer's limits is refused here, since the peer would end all others with it. */
  open<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string): Kind {
    const { peerFrameSize, maxSessions } = this.#connection;
    if (Buffer.byteLength(address) + ATTACH_OVERHEAD > peerFrameSize) {
      return refused(kind, address, `the address does not fit the peer's max-frame-size of ${peerFrameSize}`);
    }
    const session = this.#withFreeHandle();
    if (session !== undefined) return session.open(kind, address);
    const limit = `${maxSessions} sessions of ${this.#current.handleMax + 1} links`;
    return refused(kind, address, `the peer's channel-max and handle-max are used up (${limit})`);
  }

  #withFreeHandle(): AmqpSession | undefined {
    if (this.#current.hasFreeHandle) return this.#current;
    const session = this.#sessions.find(({ hasFreeHandle }) => hasFreeHandle) ?? this.#begin();
    this.#current = session ?? this.#current;
    return session;
  }

  #begin(): AmqpSession | undefined {
    if (this.#sessions.length >= this.#connection.maxSessions) return undefined;
    const session = this.#connection.beginSession();
    session.handleMax = this.#sessions[0].handleMax;
    this.#sessions.push(session);
    return session;
  }
}

function refused<Kind extends Sender | Receiver>(kind: LinkClass<Kind>, address: string, why: string): Kind {
  const link = new kind(NO_SESSION, address, 0);
  // Its opener has yet to set its callbacks.
  queueMicrotask(() => link.lose(failure('link-refused', `no link to ${address}: ${why}`)));
  return link;
}
