import type { Settings } from '../../../config/settings.ts';
import type { Failure } from '../../../hono/failure.ts';
import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { Account } from './account.ts';
import type { Dismiss } from './limits.ts';
import { STILL_LEAVING, Succession, TAKEN_OVER } from './succession.ts';

/** The admitted connections of one shard, for as long as its port is open. */
export interface ShardConnections {
  open: boolean;
  readonly connections: Map<number, Account>;
  readonly dismiss: Dismiss;
}

interface ConnectionRef {
  readonly shard: ShardConnections;
  readonly connectionId: number;
}

/** Who is connected. A connection costs one map entry, and a second one if client-id takeover is on. */
export class ConnectionIndex {
  readonly #holders: Map<string, ConnectionRef> | undefined;
  readonly #succession: Succession;

  constructor({ mqtt, connectionEvents }: Settings) {
    this.#holders = mqtt.clientIdTakeover ? new Map() : undefined;
    // A "connected" event must not be followed by an older "disconnected". A Will alone keeps no device out.
    this.#succession = new Succession(connectionEvents === 'events' ? STILL_LEAVING : undefined);
  }

  /** Whether adding this connection would close another. */
  wouldTakeOver(connection: AdmittedConnection): boolean {
    return this.#holders?.has(keyOf(connection)) ?? false;
  }

  /** Adds the connection, and waits for those that had its client id to be gone. */
  admit(shard: ShardConnections, connection: AdmittedConnection, account: Account): Eventually<Failure | undefined> {
    this.add(shard, connection, account);
    if (this.#holders === undefined) return undefined;
    return andThen(this.#succession.wait(keyOf(connection)), (refusal) => {
      if (refusal !== undefined) this.release(shard, connection);
      return refusal;
    });
  }

  add(shard: ShardConnections, connection: AdmittedConnection, account: Account): void {
    const { connectionId } = connection;
    if (shard.connections.has(connectionId)) return;
    shard.connections.set(connectionId, account);
    account.addConnections(1, monotonicNow());
    if (this.#holders === undefined || connection.clientId === '') return;
    const key = keyOf(connection);
    const older = this.#holders.get(key);
    this.#holders.set(key, { shard, connectionId });
    if (older === undefined) return;
    remove(older.shard, older.connectionId);
    this.#succession.add(key, older.shard.dismiss(older.connectionId, TAKEN_OVER));
  }

  release(shard: ShardConnections, connection: AdmittedConnection, isLeaving = false): void {
    const { connectionId } = connection;
    // A connection that was taken over is removed already, and its key belongs to the newer connection.
    if (!remove(shard, connectionId) || this.#holders === undefined) return;
    const key = keyOf(connection);
    if (this.#holders.delete(key) && isLeaving) this.#succession.add(key, shard.dismiss(connectionId, TAKEN_OVER));
  }

  close(shard: ShardConnections): void {
    shard.open = false;
    for (const connectionId of shard.connections.keys()) remove(shard, connectionId);
    for (const [key, holder] of this.#holders ?? []) if (holder.shard === shard) this.#holders?.delete(key);
  }
}

function remove({ connections }: ShardConnections, connectionId: number): boolean {
  connections.get(connectionId)?.addConnections(-1, monotonicNow());
  return connections.delete(connectionId);
}

function keyOf({ tenantId, deviceId, clientId }: AdmittedConnection): string {
  return JSON.stringify([tenantId, deviceId, clientId]);
}
