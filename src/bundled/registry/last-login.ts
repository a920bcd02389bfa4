// Which secret or CA a device last logged in with. Adapters report a fingerprint, and here it gets its name.
import { canonicalDn } from '../../hono/x509/dn.ts';
import { caFingerprint, secretFingerprint } from '../../pki/fingerprints.ts';
import { CERTIFICATE_TYPE, type Credential, type StoredTenant } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import { endOf, newestSecret } from './rotation.ts';
import { withIds } from './secrets.ts';

export const SECRET_AGES = ['current', 'old'] as const;
export type SecretAge = (typeof SECRET_AGES)[number];

export interface LastLogin {
  readonly at: string;
  readonly type: string;
  /** `old` if another has replaced it, whether or not it is still valid. */
  readonly secret?: SecretAge;
  /** These two are there while the secret is stored. */
  readonly 'secret-id'?: string | undefined;
  readonly 'not-after'?: string | undefined;
  /** Its name is there while the tenant trusts it. */
  readonly ca?: string | undefined;
  readonly 'ca-id'?: string;
}

/** The names of the tenant's CAs, by their ids. */
export function caNamesOf(tenant: StoredTenant | undefined): Map<string, string> {
  return new Map(tenant?.['trusted-ca']?.map((ca) => [caFingerprint(ca['public-key']), ca['subject-dn']]));
}

/** For a name or an id. A misspelt name must not pass for a CA that no device uses. */
export function caIdsOf(tenant: StoredTenant | undefined, given: string): string[] {
  if (/^[\da-f]{24}$/.test(given)) return [given];
  const name = canonicalDn(given);
  const named = tenant?.['trusted-ca']?.filter((ca) => name !== undefined && canonicalDn(ca['subject-dn']) === name);
  if (named?.length) return named.map((ca) => caFingerprint(ca['public-key']));
  throw new RegistryError(400, `The tenant has no CA named ${quoted(given)}: give a CA's subject, or its ca-id`);
}

export function proofOf(
  type: string,
  fingerprint: string,
  logins: readonly Credential[],
  caNames: ReadonlyMap<string, string>,
): Omit<LastLogin, 'at' | 'type'> {
  if (type === CERTIFICATE_TYPE) return { ca: caNames.get(fingerprint), 'ca-id': fingerprint };
  const lists = logins.filter((login) => login.type === type).map(withIds);
  const isUsed = (secret: Credential['secrets'][number] | undefined): boolean =>
    secret !== undefined && secretFingerprint(secret) === fingerprint;
  const current = lists.map(newestSecret).find(isUsed);
  const used = current ?? lists.flat().find(isUsed);
  const end = used ? endOf(used) : Number.POSITIVE_INFINITY;
  return {
    secret: current ? 'current' : 'old',
    'secret-id': used?.id,
    'not-after': Number.isFinite(end) ? new Date(end).toISOString() : undefined,
  };
}
