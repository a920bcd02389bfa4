// What main asks of the other actors for the console, and what they tell it.
import type { ClientFilter, ConnectionDetails, ConnectionSummary, TraceEvent } from '../observability/console-api.ts';

/** Orders connections across shards: tenant, device, the shard's prefix for ids, and the connection's number. */
export type SortKey = readonly [string, string, string, number];

export function compareKeys(a: SortKey, b: SortKey): number {
  for (const at of [0, 1, 2] as const) if (a[at] !== b[at]) return a[at] < b[at] ? -1 : 1;
  return a[3] - b[3];
}

export interface ConnectionQuery extends ClientFilter {
  /** Part of any of the filter's fields, in any case. */
  readonly search?: string | undefined;
  readonly after?: SortKey | undefined;
  readonly limit: number;
}

export interface FoundConnections {
  /** The first `limit` after `after`, in order. */
  readonly rows: readonly { readonly key: SortKey; readonly summary: ConnectionSummary }[];
  readonly total: number;
}

/** All but `connections` have grown since the shard started. */
export interface ShardTotals {
  readonly connections: number;
  readonly forwarded: number;
  readonly forwardingSeconds: number;
  readonly failed: number;
  readonly logins: number;
  readonly refusedLogins: number;
}

export interface LiveTraceOrder {
  readonly id: string;
  readonly filter: ClientFilter;
  readonly payloads: boolean;
  /** Turns `performance.now` into epoch milliseconds, in the same way on every thread. */
  readonly clockOffset: number;
}

/** What the shards and the command actor do. Main stops every trace that it starts. */
export interface LiveTraceApi {
  startTrace(order: LiveTraceOrder): void;
  stopTrace(id: string): void;
}

export interface ShardConsoleApi extends LiveTraceApi {
  search(query: ConnectionQuery): Promise<FoundConnections>;
  /** Both give nothing if the connection is not on this shard. */
  describe(id: string): ConnectionDetails | undefined;
  disconnect(id: string): ConnectionSummary | undefined;
  totals(): ShardTotals;
}

export interface LiveTraceListener {
  traced(id: string, event: TraceEvent): void;
}

/** Whether an operator's name for a device is this id, alone or with its tenant as in a username. */
export function isNameOf(name: string, tenantId: string | undefined, id: string | undefined): boolean {
  if (id === undefined || !name.startsWith(id)) return false;
  return name === id || (tenantId !== undefined && name === `${id}@${tenantId}`);
}
