import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { Account } from './account.ts';

/** The admitted connections of one shard, for as long as its port is open. */
export interface ShardConnections {
  open: boolean;
  readonly connections: Map<number, Account>;
  takenOver(connectionId: number): void;
}

interface ConnectionRef {
  readonly shard: ShardConnections;
  readonly connectionId: number;
}

/** Who is connected. A connection costs one map entry, and a second one if client-id takeover is on. */
export class ConnectionIndex {
  readonly #holders: Map<string, ConnectionRef> | undefined;

  constructor(clientIdTakeover: boolean) {
    this.#holders = clientIdTakeover ? new Map() : undefined;
  }

  /** Whether adding this connection would close another. */
  wouldTakeOver(connection: AdmittedConnection): boolean {
    return this.#holders?.has(keyOf(connection)) ?? false;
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
    older.shard.takenOver(older.connectionId);
  }

  release(shard: ShardConnections, connection: AdmittedConnection): void {
    // A connection that was taken over is removed already, and its key belongs to the newer connection.
    if (remove(shard, connection.connectionId)) this.#holders?.delete(keyOf(connection));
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
