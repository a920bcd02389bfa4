import type { Failure } from '../../../hono/failure.ts';
import type { Expiring, Meter } from '../../../hono/model.ts';
import type { AdmittedConnection } from '../../../mailboxes/registry.ts';
import type { TenantUsage } from '../../../observability/status.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { TenantLimits } from './quota.ts';

/** A tenant's limits, as the registry has just given them. */
export interface GivenLimits extends Expiring {
  readonly limits: TenantLimits;
}

/** Has a shard close a connection. Resolves when its Will and its connection event have their outcomes. */
export type Dismiss = (connectionId: number, cause: Failure) => Promise<unknown>;

/** One shard's connections, as they count against their tenants' limits. */
export interface ShardLimits {
  /** Checks the limits, and with `counts` also counts the connection, in one step. A takeover waits. */
  admit(connection: AdmittedConnection, counts: boolean): Eventually<Failure | undefined>;
  release(connection: AdmittedConnection, isLeaving?: boolean): void;
  restore(connections: readonly AdmittedConnection[]): void;
  /** Releases all. */
  close(): void;
}

/**
 * Tenants' usage and limits. They are exact because one actor keeps them: the first registry actor has `LocalLimits`,
 * and any others reach those through `RemoteLimits`.
 */
export interface Limits {
  /** Marks the tenant as in use, and gives its meter. */
  open(tenantId: string, given: GivenLimits): Eventually<Meter | Failure>;
  addShard(dismiss: Dismiss): ShardLimits;
  usage(): TenantUsage[];
  close(): Eventually<void>;
}

export interface LimitEvents {
  /** The tenant has had no connection and no message for the idle time. */
  tenantIdle(tenantId: string): void;
  /** Nothing is kept for the tenant any more. */
  tenantClosed(tenantId: string): void;
}
