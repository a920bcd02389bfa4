import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { Tenant } from '../../hono/model.ts';
import { tenantRefusal } from '../../hono/permission.ts';
import type { ProfileRules } from '../../hono/profile.ts';
import type { Admission, ConnectRequest, Refusal } from '../../mailboxes/registry.ts';
import type { Authenticator } from './auth/authenticator.ts';
import type { Claim } from './auth/claim.ts';
import type { ConnectionIndex, ShardConnections } from './connection-index.ts';
import type { Account } from './limits/account.ts';
import type { Accounts } from './limits/accounts.ts';
import type { RegistryLookups } from './lookups.ts';
import { KEEPS_CHANGING, MAX_ATTEMPTS } from './recent-changes.ts';
import { secretsInDate, type TenantRecord } from './records.ts';

const MAX_QUOTED_AUTH_ID = 256;

export interface AdmissionParts {
  readonly rules: ProfileRules;
  readonly lookups: RegistryLookups;
  readonly authenticator: Authenticator;
  readonly accounts: Accounts;
  readonly connections: ConnectionIndex;
}

/** Decides on a CONNECT: credentials, tenant, limits and registration. */
export class Admissions {
  readonly #parts: AdmissionParts;

  constructor(parts: AdmissionParts) {
    this.#parts = parts;
  }

  async admit(shard: ShardConnections, request: ConnectRequest): Promise<Admission | Refusal> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const result = await this.#attempt(shard, request);
      if (result !== 'outdated') return result;
    }
    return KEEPS_CHANGING;
  }

  async #attempt(shard: ShardConnections, request: ConnectRequest): Promise<Admission | Refusal | 'outdated'> {
    const { rules, lookups, authenticator, accounts, connections } = this.#parts;
    const { mark } = lookups.changes;
    const claim = await authenticator.claimOf(request);
    if (isFailure(claim)) return claim;
    const { record, query, validUntil } = claim;
    const tenantId = record.tenant.id;
    accounts.open(tenantId, record);

    const disabled = tenantRefusal(record.tenant);
    const deviceId = disabled && rules.tenantBeforeCredentials ? disabled : await this.#prove(claim);
    if (isFailure(deviceId)) return { ...deviceId, tenantId, deviceId: query['auth-id'].slice(0, MAX_QUOTED_AUTH_ID) };
    if (disabled) return { ...disabled, tenantId, deviceId };

    const [assertion, scraped] = await Promise.all([
      lookups.assertion({ tenantId, deviceId, gatewayId: undefined }),
      accounts.of(tenantId).consultPrometheus(),
    ]);

    // Nothing is awaited from here on: that keeps the connection limit exact, and lets no change slip in between.
    if (lookups.changes.changedSince(mark, tenantId, deviceId)) return 'outdated';
    const account = accounts.open(tenantId, record);
    const connection = { connectionId: request.connectionId, tenantId, deviceId, clientId: request.clientId };
    const exceeded = account.checkConnect(scraped, connections.wouldTakeOver(connection), Date.now());
    if (exceeded) return { ...exceeded, tenantId, deviceId };
    if (isFailure(assertion)) {
      return { ...assertion, status: rules.failedAssertionIsUnauthorized ? 403 : assertion.status, tenantId, deviceId };
    }
    if (!shard.open) return failure('actor-unavailable', 'the shard has stopped');
    connections.take(shard, connection, account);
    return { identity: { tenantId, deviceId, validUntil }, tenant: tenantOf(record, account), assertion };
  }

  /** Resolves with the device's id. */
  async #prove({ record, query, verify }: Claim): Promise<string | Failure> {
    const credentials = await this.#parts.lookups.credentials(record.tenant.id, query);
    if (isFailure(credentials)) return credentials;
    if (!credentials.enabled) return failure('bad-credentials', 'the credentials are disabled');
    return (await verify?.(secretsInDate(credentials, Date.now()))) ?? credentials.deviceId;
  }
}

export function tenantOf({ tenant, expiresAt }: TenantRecord, { meter }: Account): Tenant {
  return { ...tenant, expiresAt, meter };
}
