import { isFailure } from '../../hono/failure.ts';
import { parseTime } from '../../hono/json.ts';
import { ISSUED_SINCE } from '../../hono/secret-fields.ts';
import { expandAuthId } from '../../hono/x509/auth-id-template.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import { canonicalDn } from '../../hono/x509/dn.ts';
import type { Credential, StoredTenant } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';

/** The auth-id that an adapter will ask for when a device of the tenant shows this chain, leaf first. */
export function authIdOfChain(
  tenant: StoredTenant | undefined,
  chain: readonly Certificate[],
  warn: (message: string) => void,
): string {
  const leaf = chain[0] as Certificate;
  if (leaf.notAfter < Date.now()) throw new RegistryError(400, 'The certificate has expired');
  if (!leaf.mayAuthenticate || !leaf.hasClientPurpose) {
    throw new RegistryError(400, "The certificate's key usage does not allow a TLS client to log in with it");
  }
  const issuers = chain.map(({ issuer }) => canonicalDn(issuer));
  const ca = tenant?.['trusted-ca']?.find((one) => issuers.includes(canonicalDn(one['subject-dn'])));
  if (ca === undefined) {
    const remedy = 'unless that is an intermediate CA, add it with "mooring tenant set --ca"';
    warn(`The tenant does not trust the certificate's issuer ${quoted(leaf.issuer)}: ${remedy}`);
  }
  const authId = expandAuthId(String(ca?.['auth-id-template'] || '{{subject-dn}}'), leaf);
  if (isFailure(authId)) throw new RegistryError(400, `The certificate could never log in: ${authId.detail}`);
  if (authId === '') throw new RegistryError(400, 'The certificate could never log in: it has no subject');
  return authId;
}

/** Certificates of one subject are told apart by the start of their validity alone. */
export function replacementWarnings(before: readonly Credential[], issuedAt: number): string[] {
  if (issuedAt > Date.now()) return ['The certificate is not valid yet, and older ones no longer log in'];
  const starts = before.flatMap(({ secrets }) => secrets.flatMap((secret) => parseTime(secret[ISSUED_SINCE]) ?? []));
  if (starts.every((start) => start < issuedAt)) return [];
  return ['The certificate is no newer than the last one, which therefore still logs in if it has the same auth-id'];
}
