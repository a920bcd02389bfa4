import { isFailure } from '../../hono/failure.ts';
import { expandAuthId } from '../../hono/x509/auth-id-template.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import { canonicalDn } from '../../hono/x509/dn.ts';
import type { StoredTenant } from './records.ts';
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
  if (leaf.notBefore > Date.now()) warn('The certificate is not valid yet, and older ones no longer log in');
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
