import type { Failure } from '../../../hono/failure.ts';
import { deviceKey } from '../../../hono/identity.ts';
import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { connectionLimit, limitReached } from '../../../runtime/connection-limit.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { Counts } from '../../../util/counts.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { Account } from './account.ts';
import type { Dismiss } from './limits.ts';
import { LoginConnections } from './login-connections.ts';
import { STILL_LEAVING, Succession, TAKEN_OVER } from './succession.ts';

/** A login with so many Wills still waiting gets no room made. Behind a stalled network it would pile them up. */
const MAX_EVICTED_WILLS = 16;

/** The admitted connections of one shard, for as long as its port is open. */
export interface ShardConnections {
  open: boolean;
  readonly connections: Map<number, Entry>;
  readonly dismiss: Dismiss;
}

interface Entry {
  readonly shard: ShardConnections;
  readonly connectionId: number;
  readonly account: Account;
  readonly login: string;
  /** The login and the client id, if another connection can take them over. */
  readonly takeoverKey: string | undefined;
}

/** Who is connected, and who has to go for a newcomer. */
export class ConnectionIndex {
  readonly #context: ActorContext;
  readonly #logins = new LoginConnections<Entry>();
  readonly #holders = new Map<string, Entry>();
  /** By login: connections that have made room, and whose Wills and events have no outcome yet. */
  readonly #evicted = new Counts();
  readonly #succession: Succession;

  constructor(context: ActorContext) {
    this.#context = context;
    // A "connected" event must not be followed by an older "disconnected". A Will alone keeps no device out.
    this.#succession = new Succession(context.settings.connectionEvents === 'events' ? STILL_LEAVING : undefined);
  }

  /** Whether adding this connection would close one with its client id. */
  wouldTakeOver(connection: AdmittedConnection): boolean {
    const key = this.#takeoverKeyOf(connection);
    return key !== undefined && this.#holders.has(key);
  }

  /** Adds the connection if the adapter has or can make room, and waits for those that had its client id to be gone. */
  admit(shard: ShardConnections, connection: AdmittedConnection, account: Account): Eventually<Failure | undefined> {
    const full = this.wouldTakeOver(connection) ? undefined : this.#makeRoom(connection);
    if (full !== undefined) return full;
    const { takeoverKey } = this.add(shard, connection, account);
    if (takeoverKey === undefined) return undefined;
    return andThen(this.#succession.wait(takeoverKey), (refusal) => {
      if (refusal !== undefined) this.release(shard, connection);
      return refusal;
    });
  }

  add(shard: ShardConnections, connection: AdmittedConnection, account: Account): Entry {
    const { connectionId } = connection;
    return shard.connections.getOrInsertComputed(connectionId, () => {
      const takeoverKey = this.#takeoverKeyOf(connection);
      const entry = { shard, connectionId, account, login: deviceKey(connection), takeoverKey };
      account.addConnections(1, monotonicNow());
      this.#logins.add(entry.login, entry);
      if (takeoverKey === undefined) return entry;
      const older = this.#holders.get(takeoverKey);
      if (older !== undefined) void this.#dismiss(older, TAKEN_OVER);
      this.#holders.set(takeoverKey, entry);
      return entry;
    });
  }

  /** A connection that was dismissed is removed already. */
  release(shard: ShardConnections, { connectionId }: AdmittedConnection, isLeaving = false): void {
    const entry = shard.connections.get(connectionId);
    if (entry === undefined) return;
    if (isLeaving) void this.#dismiss(entry, TAKEN_OVER);
    else this.#remove(entry);
  }

  close(shard: ShardConnections): void {
    shard.open = false;
    for (const entry of shard.connections.values()) this.#remove(entry);
  }

  #makeRoom(newcomer: AdmittedConnection): Failure | undefined {
    const { maxConnections, wills } = this.#context.settings.mqtt;
    const limit = connectionLimit(this.#context.counters, maxConnections);
    if (this.#logins.size < limit) return undefined;
    const full = limitReached(limit, maxConnections);
    const own = deviceKey(newcomer);
    const entry = this.#logins.expendable(own);
    if (entry === undefined || (wills && this.#evicted.of(own) >= MAX_EVICTED_WILLS)) return full;
    const { login } = entry;
    const cause = { ...full, detail: `${full.detail}, and a newer one takes this place` };
    this.#evicted.add(login, 1);
    void this.#dismiss(entry, cause).then(() => this.#evicted.add(login, -1));
    return undefined;
  }

  #dismiss(entry: Entry, cause: Failure): Promise<unknown> {
    this.#remove(entry);
    const departure = entry.shard.dismiss(entry.connectionId, cause);
    if (entry.takeoverKey !== undefined) this.#succession.add(entry.takeoverKey, departure);
    return departure;
  }

  #remove(entry: Entry): void {
    entry.shard.connections.delete(entry.connectionId);
    entry.account.addConnections(-1, monotonicNow());
    this.#logins.delete(entry.login, entry);
    if (entry.takeoverKey !== undefined) this.#holders.delete(entry.takeoverKey);
  }

  #takeoverKeyOf({ tenantId, deviceId, clientId }: AdmittedConnection): string | undefined {
    const canBeTaken = this.#context.settings.mqtt.clientIdTakeover && clientId !== '';
    return canBeTaken ? JSON.stringify([tenantId, deviceId, clientId]) : undefined;
  }
}
