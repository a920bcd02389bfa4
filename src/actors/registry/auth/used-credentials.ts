// Whether the credentials that a client logged in with are valid, at its CONNECT and later.

import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { parseTime } from '../../../hono/json.ts';
import type { DeviceId, Expiring, JsonObject } from '../../../hono/model.ts';
import { CERTIFICATE_DIGEST, ISSUED_AFTER } from '../../../hono/secret-fields.ts';
import type { Renewal, UsedCredentials } from '../../../mailboxes/registry.ts';
import { secretFingerprint } from '../../../pki/fingerprints.ts';
import type { Span } from '../../../tracing/span.ts';
import { monotonicNow } from '../../../util/clock.ts';
import { andThen, type Eventually } from '../../../util/eventually.ts';
import type { RegistryLookups } from '../lookups.ts';
import type { Credentials, CredentialsQuery } from '../records.ts';

export function queryOf(
  { type, authId, issuer }: UsedCredentials,
  clientId: string,
  certificateToProvision?: string,
): CredentialsQuery {
  if (type === 'rpk') return { type, 'auth-id': authId, iss: issuer };
  return { type, 'auth-id': authId, 'client-id': clientId, 'client-certificate': certificateToProvision };
}

/** Undefined if the credentials are disabled as a whole. A date that is missing or unparsable is no bound. */
export function validSecrets(stored: Credentials, { type }: UsedCredentials, now: number): JsonObject[] | undefined {
  if (!stored.enabled) return undefined;
  const enabled = stored.secrets.filter((secret) => (secret.enabled ?? true) === true);
  // A certificate has dates of its own, but disabling all of its secrets withdraws it.
  if (type === 'x509-cert') return enabled.length === 0 && stored.secrets.length > 0 ? undefined : enabled;
  return enabled.filter(
    (secret) => (parseTime(secret['not-before']) ?? -1) < now && now < (parseTime(secret['not-after']) ?? now + 1),
  );
}

/** Passes only the certificate that the device was last given, and those whose validity starts later. */
export function replacedCertificate(
  { notBefore, digest }: UsedCredentials,
  secrets: readonly JsonObject[],
): Failure | undefined {
  if (notBefore === undefined || secrets.length === 0) return undefined;
  const isCurrent = secrets.some(
    (secret) =>
      secret[CERTIFICATE_DIGEST] === digest ||
      notBefore > (parseTime(secret[ISSUED_AFTER]) ?? Number.NEGATIVE_INFINITY),
  );
  return isCurrent ? undefined : failure('bad-credentials', 'the certificate is neither the registered one nor newer');
}

/** When to ask again: when the answer expires, or the secret or certificate does. */
export function expiryOf({ expiresAt }: Credentials, used: UsedCredentials, secret: JsonObject | undefined): number {
  const notAfter = used.notAfter ?? parseTime(secret?.['not-after']);
  return notAfter === undefined ? expiresAt : Math.min(expiresAt, monotonicNow() + notAfter - Date.now());
}

export function recheckCredentials(
  lookups: RegistryLookups,
  { tenantId, deviceId }: DeviceId,
  clientId: string,
  used: UsedCredentials,
  renewal?: Renewal,
  span?: Span,
): Eventually<Expiring | Failure> {
  if (used.notAfter !== undefined && Date.now() >= used.notAfter) return withdrawn('the certificate has expired');
  return andThen(lookups.credentials(tenantId, queryOf(used, clientId), renewal, span), (stored) => {
    if (isFailure(stored)) return stored.reason === 'bad-credentials' ? withdrawn(stored.detail) : stored;
    if (stored.deviceId !== deviceId) return withdrawn('the credentials now belong to another device');
    const secrets = validSecrets(stored, used, Date.now());
    if (secrets === undefined) return withdrawn('the credentials are disabled');
    const replaced = replacedCertificate(used, secrets);
    if (replaced) return withdrawn(replaced.detail);
    if (used.secret === undefined) return { expiresAt: expiryOf(stored, used, undefined) };
    const secret = secrets.find((candidate) => secretFingerprint(candidate) === used.secret);
    if (secret === undefined) return withdrawn('the secret that the client logged in with is no longer valid');
    return { expiresAt: expiryOf(stored, used, secret) };
  });
}

function withdrawn(detail: string): Failure {
  return failure('credentials-withdrawn', detail);
}
