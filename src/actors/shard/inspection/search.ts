import { setImmediate as nextTurn } from 'node:timers/promises';
import { type ConnectionQuery, compareKeys, type SortKey } from '../../../mailboxes/console.ts';
import { SerialQueues } from '../../../util/serial-queues.ts';
import type { Session } from '../session/session.ts';
import { matchesDevice, matchesIdentity, matchesSocket } from './client-filter.ts';

/** A search gives way to the shard's devices after this long. */
const SLICE_MS = 1;
const STEPS_PER_LOOK_AT_CLOCK = 32;
/** A sort key travels in a URL. */
const MAX_KEY_TEXT = 200;

export interface Matches {
  readonly first: { readonly key: SortKey; readonly session: Session }[];
  total: number;
}

/** Searches a shard's connections, one search at a time and in slices. It keeps no index, which would cost memory. */
export class ConnectionSearch {
  readonly #sessions: ReadonlyMap<number, Session>;
  readonly #idPrefix: string;
  readonly #serial = new SerialQueues();
  #steps = 0;
  #sliceEndsAt = 0;

  constructor(sessions: ReadonlyMap<number, Session>, idPrefix: string) {
    this.#sessions = sessions;
    this.#idPrefix = idPrefix;
  }

  async find(query: ConnectionQuery): Promise<Matches> {
    return this.#serial.run('', () => this.#scan(query));
  }

  async #scan(query: ConnectionQuery): Promise<Matches> {
    const pattern = query.search ? new RegExp(RegExp.escape(query.search), 'i') : undefined;
    const matches: Matches = { first: [], total: 0 };
    // Connections that arrive meanwhile must not keep the search going for ever.
    let remaining = this.#sessions.size;
    await this.#giveWay();
    for (const session of this.#sessions.values()) {
      if (remaining-- === 0) break;
      if (this.#isSliceOver()) await this.#giveWay();
      if (!session.isOpen || !matchesSocket(query, session)) continue;
      const isNamed = matchesIdentity(query, session);
      const isMentioned = pattern === undefined || mentions(session, pattern);
      if (isNamed && isMentioned) this.#add(matches, session, query);
      else if (session.permissions.otherDevices > 0) {
        const filter = isNamed ? {} : query;
        if (await this.#actsFor(session, filter, isMentioned ? undefined : pattern)) this.#add(matches, session, query);
      }
    }
    return matches;
  }

  async #actsFor(session: Session, filter: Partial<ConnectionQuery>, pattern: RegExp | undefined): Promise<boolean> {
    let remaining = session.permissions.otherDevices;
    for (const { tenantId, deviceId } of session.permissions.others()) {
      if (remaining-- === 0) break;
      if (this.#isSliceOver()) await this.#giveWay();
      if (!matchesDevice(filter, tenantId, deviceId)) continue;
      if (pattern === undefined || pattern.test(`${deviceId}@${tenantId}`)) return true;
    }
    return false;
  }

  #add(matches: Matches, session: Session, { after, limit }: ConnectionQuery): void {
    const { tenantId = '', deviceId = '' } = session.identity ?? {};
    const key: SortKey = [tenantId.slice(0, MAX_KEY_TEXT), deviceId.slice(0, MAX_KEY_TEXT), this.#idPrefix, session.id];
    const { first } = matches;
    const last = first[limit - 1];
    matches.total++;
    if ((after && compareKeys(key, after) <= 0) || (last && compareKeys(key, last.key) > 0)) return;
    first.splice(first.findLastIndex((other) => compareKeys(other.key, key) < 0) + 1, 0, { key, session });
    if (first.length > limit) first.pop();
  }

  #isSliceOver(): boolean {
    this.#steps = (this.#steps + 1) % STEPS_PER_LOOK_AT_CLOCK;
    return this.#steps === 0 && performance.now() >= this.#sliceEndsAt;
  }

  async #giveWay(): Promise<void> {
    await nextTurn();
    this.#sliceEndsAt = performance.now() + SLICE_MS;
  }
}

function mentions({ identity, clientId, transport, permissions }: Session, pattern: RegExp): boolean {
  const authId = permissions.credentials?.used.authId;
  const texts = [
    identity && `${identity.deviceId}@${identity.tenantId}`,
    clientId,
    transport.address,
    authId && `${authId}@${identity?.tenantId}`,
  ];
  return texts.some((text) => text !== undefined && pattern.test(text));
}
