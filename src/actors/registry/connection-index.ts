import type { Seat } from '../../mailboxes/registry.ts';
import type { Account } from './limits/account.ts';

/** The admitted connections of one shard, for as long as its port is open. */
export interface Bench {
  open: boolean;
  readonly seats: Map<number, Account>;
  takenOver(connectionId: number): void;
}

interface Holder {
  readonly bench: Bench;
  readonly connectionId: number;
}

/** Who is connected. A seat costs one map entry, and a second one if client-id takeover is on. */
export class Seats {
  readonly #holders: Map<string, Holder> | undefined;

  constructor(clientIdTakeover: boolean) {
    this.#holders = clientIdTakeover ? new Map() : undefined;
  }

  /** Whether taking this seat would free another. */
  wouldTakeOver(seat: Seat): boolean {
    return this.#holders?.has(keyOf(seat)) ?? false;
  }

  take(bench: Bench, seat: Seat, account: Account): void {
    const { connectionId } = seat;
    if (bench.seats.has(connectionId)) return;
    bench.seats.set(connectionId, account);
    account.addConnections(1, Date.now());
    if (this.#holders === undefined || seat.clientId === '') return;
    const key = keyOf(seat);
    const older = this.#holders.get(key);
    this.#holders.set(key, { bench, connectionId });
    if (older === undefined) return;
    vacate(older.bench, older.connectionId);
    older.bench.takenOver(older.connectionId);
  }

  release(bench: Bench, seat: Seat): void {
    // A seat that was taken over is vacant already, and its key belongs to the newer connection.
    if (vacate(bench, seat.connectionId)) this.#holders?.delete(keyOf(seat));
  }

  close(bench: Bench): void {
    bench.open = false;
    for (const connectionId of bench.seats.keys()) vacate(bench, connectionId);
    for (const [key, holder] of this.#holders ?? []) if (holder.bench === bench) this.#holders?.delete(key);
  }
}

function vacate({ seats }: Bench, connectionId: number): boolean {
  seats.get(connectionId)?.addConnections(-1, Date.now());
  return seats.delete(connectionId);
}

function keyOf({ tenantId, deviceId, clientId }: Seat): string {
  return JSON.stringify([tenantId, deviceId, clientId]);
}
