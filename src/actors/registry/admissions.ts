import { failure, isFailure } from '../../hono/failure.ts';
import type { Assertion } from '../../hono/model.ts';
import { tenantRefusal } from '../../hono/permission.ts';
import type { Dialect } from '../../hono/profile.ts';
import { samplingPriority } from '../../hono/trace-context.ts';
import type { Admission, LoginResult, LoginStep, Refusal } from '../../mailboxes/registry.ts';
import { KEEPS_CHANGING, MAX_ATTEMPTS } from '../../mailboxes/registry-cache/recent-changes.ts';
import { secretFingerprint } from '../../pki/fingerprints.ts';
import type { Span } from '../../tracing/span.ts';
import type { Authenticator } from './auth/authenticator.ts';
import type { Claim, LoginRequest } from './auth/claim.ts';
import { expiryOf, queryOf, validSecrets } from './auth/used-credentials.ts';
import type { Limits, ShardLimits } from './limits/limits.ts';
import type { RegistryLookups } from './lookups.ts';
import { tenantOf } from './records.ts';

const MAX_QUOTED_AUTH_ID = 256;

export interface AdmissionParts {
  readonly dialect: Dialect;
  readonly lookups: RegistryLookups;
  readonly authenticator: Authenticator;
  readonly limits: Limits;
}

interface Proof extends Pick<Admission, 'credentials' | 'credentialsExpireAt'> {
  readonly deviceId: string;
  /** If it came with the credentials. */
  readonly assertion: Assertion | undefined;
}

/** Decides on a CONNECT: credentials, tenant, limits and registration. */
export class Admissions {
  readonly #parts: AdmissionParts;

  constructor(parts: AdmissionParts) {
    this.#parts = parts;
  }

  admit(shard: ShardLimits, request: LoginRequest, span?: Span): Promise<LoginResult> {
    const steps: LoginStep[] | undefined = request.wantsSteps && [];
    const result = this.#attempt(shard, request, MAX_ATTEMPTS, span, steps);
    return span || steps ? result.then((known) => ({ ...known, samplingPriority: span?.priority, steps })) : result;
  }

  async #attempt(
    shard: ShardLimits,
    request: LoginRequest,
    attemptsLeft: number,
    span?: Span,
    steps?: LoginStep[],
  ): Promise<Admission | Refusal> {
    if (attemptsLeft === 0) return KEEPS_CHANGING;
    const { dialect, lookups, authenticator, limits } = this.#parts;
    const { changes } = lookups;
    const { mark } = changes;
    const { connectionId, clientId } = request;
    const claim = await authenticator.claimOf(request, span);
    steps?.push(stepOf('tenant', claim));
    if (isFailure(claim)) return claim;
    const { record, validUntil } = claim;
    const tenantId = record.tenant.id;
    const authId = claim.used.authId.slice(0, MAX_QUOTED_AUTH_ID);
    const unknownAuthId = claim.shownAuthId?.slice(0, MAX_QUOTED_AUTH_ID) ?? authId;
    span?.decide(samplingPriority(record.tenant, claim.used.authId));
    const meter = await limits.open(tenantId, record);
    if (isFailure(meter)) return { ...meter, authId: unknownAuthId };

    // Hono 2 reports a disabled tenant or adapter even if the password is wrong too.
    const disabled = tenantRefusal(record.tenant);
    const proof = disabled && dialect === 'hono2' ? disabled : await this.#prove(claim, clientId, span, steps);
    if (isFailure(proof)) return { ...proof, tenantId, authId: 'deviceId' in proof ? authId : unknownAuthId };
    const { deviceId, credentials, credentialsExpireAt } = proof;
    if (disabled) return { ...disabled, tenantId, deviceId, authId };

    const assertion = await lookups.assertion(
      { tenantId, deviceId, gatewayId: undefined },
      undefined,
      span,
      proof.assertion,
    );
    steps?.push(stepOf('registration', assertion));
    if (changes.changedSince(mark, tenantId, deviceId))
      return this.#attempt(shard, request, attemptsLeft - 1, span, steps);
    const connection = { connectionId, tenantId, deviceId, clientId };
    const limitSpan = span?.child('verify connection limit');
    const exceeded = await shard.admit(connection, !isFailure(assertion));
    limitSpan?.end(exceeded);
    steps?.push(stepOf('limits', exceeded));
    if (exceeded) return { ...exceeded, tenantId, deviceId, authId };
    if (isFailure(assertion)) {
      const status = dialect === 'hono2' ? 403 : assertion.status;
      return { ...assertion, status, tenantId, deviceId, authId };
    }
    // Nothing is awaited after this check, so no change can slip in before the shard has the answer.
    if (changes.changedSince(mark, tenantId, deviceId)) {
      shard.release(connection);
      return this.#attempt(shard, request, attemptsLeft - 1, span, steps);
    }
    const identity = { tenantId, deviceId, validUntil };
    return { identity, tenant: tenantOf(record, meter), assertion, credentials, credentialsExpireAt };
  }

  async #prove(
    { record, used, certificateToProvision, verify }: Claim,
    clientId: string,
    span?: Span,
    steps?: LoginStep[],
  ): Promise<Proof | Refusal> {
    const query = queryOf(used, clientId, certificateToProvision);
    const stored = await this.#parts.lookups.credentials(record.tenant.id, query, undefined, span);
    steps?.push(stepOf('credentials', stored));
    if (isFailure(stored)) return stored;
    const { deviceId, assertion } = stored;
    const secrets = validSecrets(stored, used, Date.now());
    if (secrets === undefined) return { ...failure('bad-credentials', 'the credentials are disabled'), deviceId };
    const secret = await verify(secrets);
    if (secret !== undefined) steps?.push(stepOf('secret', secret));
    if (secret !== undefined && isFailure(secret)) return { ...secret, deviceId };
    const credentials = secret ? { ...used, secret: secretFingerprint(secret.stored) } : used;
    return { deviceId, assertion, credentials, credentialsExpireAt: expiryOf(stored, used, secret?.stored) };
  }
}

function stepOf(name: LoginStep['name'], result: unknown): LoginStep {
  return { name, endedAt: performance.now(), failure: isFailure(result) ? result : undefined };
}
