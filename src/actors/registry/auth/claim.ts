import type { Failure } from '../../../hono/failure.ts';
import type { JsonObject } from '../../../hono/model.ts';
import type { ConnectRequest, UsedCredentials } from '../../../mailboxes/registry.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { TenantRecord } from '../records.ts';

/** Its signal says that nobody waits for the login any more. Node builds a signal only when it is first read. */
export type Departure = Pick<AbortController, 'signal'>;

export interface LoginRequest extends ConnectRequest {
  readonly departure: Departure;
}

/** Wrapped, because the registry's JSON could pass for a `Failure`. */
export interface MatchedSecret {
  readonly stored: JsonObject;
}

/** Who a client says it is, in a tenant that the registry knows. */
export interface Claim {
  readonly record: TenantRecord;
  readonly used: UsedCredentials;
  /** For a refusal that names no device, where the auth-id may hold a password. */
  readonly shownAuthId?: string;
  /** In Base64, if the registry may create a device for it. */
  readonly certificateToProvision?: string | undefined;
  readonly validUntil?: number;
  /** Checks the client's proof against the secrets that are valid. A certificate matches none of them. */
  verify(secrets: readonly JsonObject[]): Eventually<MatchedSecret | Failure | undefined>;
}
