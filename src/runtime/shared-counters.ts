import { MAX_THREADS } from '../config/threads.ts';
import { createTicketKeys, replaceTicketKeys, type TicketKeys } from './ticket-keys.ts';

/** The process-wide counts that actors keep in shared memory. */
export interface SharedCounters {
  /** One cell: how many shards there are, with those that are being added. */
  readonly shards: Int32Array;
  /** Open sockets of each shard. Main adds one when it places a socket. */
  readonly sockets: Int32Array;
  /** Connections that count against the adapter's limit, for each shard. */
  readonly connections: Int32Array;
  /** One cell: the sum of `connections`, kept apart so that the limit is checked in one atomic step. */
  readonly totalConnections: Int32Array;
  /** One cell: 1 while every actor that has peers is connected to them. */
  readonly ready: Int32Array;
  /** One cell: when that last ended, on the monotonic clock. */
  readonly readinessLostAt: BigInt64Array;
  /** One cell: the connections that memory has room for, while it is short. */
  readonly memoryCeiling: Int32Array;
  /** One cell: the sockets that the limit on open files has room for. */
  readonly socketCeiling: Int32Array;
  /** For each hashed device, two cells: a hash of its last gateway, and how often that has changed. */
  readonly lastGateways: Int32Array;
  /** Two cells, for a restarted Kafka actor: when the first began to read commands, and the next offset, or 0 if none came. */
  readonly commandPosition: BigInt64Array;
  /** One cell: 1 if the registry routes commands. A restarted command actor must know before it opens any link. */
  readonly registryRoutes: Int32Array;
  readonly ticketKeys: TicketKeys;
}

export const NO_MEMORY_CEILING = 2 ** 31 - 1;
const LAST_GATEWAY_CELLS = 1 << 20;

function sharedCells(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(count * Int32Array.BYTES_PER_ELEMENT));
}

export function createSharedCounters(shards: number): SharedCounters {
  return {
    shards: sharedCells(1).fill(shards),
    sockets: sharedCells(MAX_THREADS),
    connections: sharedCells(MAX_THREADS),
    totalConnections: sharedCells(1),
    ready: sharedCells(1),
    readinessLostAt: new BigInt64Array(sharedCells(2).buffer),
    memoryCeiling: sharedCells(1).fill(NO_MEMORY_CEILING),
    socketCeiling: sharedCells(1),
    lastGateways: sharedCells(LAST_GATEWAY_CELLS),
    commandPosition: new BigInt64Array(sharedCells(4).buffer),
    registryRoutes: sharedCells(1),
    ticketKeys: createTicketKeys(),
  };
}

export function shardCount({ shards }: SharedCounters): number {
  return Atomics.load(shards, 0);
}

/** How many shards have sockets that have not logged in, or are closing. */
export function shardsWithPending(counters: SharedCounters): number {
  let count = 0;
  for (let shard = 0; shard < shardCount(counters); shard++) {
    if (Atomics.load(counters.sockets, shard) > Atomics.load(counters.connections, shard)) count++;
  }
  return count;
}

export function claimConnection(counters: SharedCounters, shard: number, limit: number): boolean {
  for (;;) {
    const total = Atomics.load(counters.totalConnections, 0);
    if (total >= limit) return false;
    if (Atomics.compareExchange(counters.totalConnections, 0, total, total + 1) === total) break;
  }
  Atomics.add(counters.connections, shard, 1);
  return true;
}

export function releaseConnection(counters: SharedCounters, shard: number): void {
  Atomics.sub(counters.connections, shard, 1);
  Atomics.sub(counters.totalConnections, 0, 1);
}

/** Gives back what a crashed shard held. */
export function forgetShard(counters: SharedCounters, shard: number): void {
  // Its successor will not have the certificates that go with the tickets.
  replaceTicketKeys(counters.ticketKeys);
  Atomics.store(counters.sockets, shard, 0);
  Atomics.sub(counters.totalConnections, 0, Atomics.exchange(counters.connections, shard, 0));
}
