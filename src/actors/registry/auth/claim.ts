import type { Failure } from '../../../hono/failure.ts';
import type { JsonObject } from '../../../hono/model.ts';
import type { CredentialsQuery, TenantRecord } from '../records.ts';

/** Who a client says it is, in a tenant that the registry knows. */
export interface Claim {
  readonly record: TenantRecord;
  readonly query: CredentialsQuery;
  readonly validUntil?: number;
  /** Checks the client's proof against the secrets that are in date. A certificate has been checked already. */
  verify?(secrets: readonly JsonObject[]): Promise<Failure | undefined>;
}
