// What the registry stores, in Hono's JSON. Fields that it does not act on are kept and passed through.

interface OpenRecord {
  readonly [field: string]: unknown;
}

export interface TrustedCa extends OpenRecord {
  readonly 'subject-dn': string;
  readonly 'public-key': string;
  readonly 'not-before'?: string | undefined;
  readonly 'not-after'?: string | undefined;
}

export interface StoredTenant extends OpenRecord {
  readonly enabled?: boolean | undefined;
  readonly alias?: string | undefined;
  /** Tenants of one group may trust the same CA. Their devices then name the tenant by SNI. */
  readonly 'trust-anchor-group'?: string | undefined;
  readonly 'trusted-ca'?: readonly TrustedCa[] | undefined;
  readonly 'registration-limits'?: OpenRecord | undefined;
}

export interface StoredDevice extends OpenRecord {
  readonly enabled?: boolean | undefined;
  readonly via?: readonly string[] | undefined;
  readonly viaGroups?: readonly string[] | undefined;
  readonly memberOf?: readonly string[] | undefined;
  readonly authorities?: readonly string[] | undefined;
}

export interface Secret extends OpenRecord {
  readonly id?: string | undefined;
  readonly enabled?: boolean | undefined;
}

export interface Credential extends OpenRecord {
  readonly type: string;
  readonly 'auth-id': string;
  readonly enabled?: boolean | undefined;
  readonly secrets: readonly Secret[];
  readonly ext?: OpenRecord | undefined;
}

export interface OwnedCredential extends Credential {
  readonly 'device-id': string;
}

export const PASSWORD_TYPE = 'hashed-password';
export const CERTIFICATE_TYPE = 'x509-cert';
/** Of one credential. */
export const MAX_SECRETS = 10;

export function isEnabled(record: { readonly enabled?: boolean | undefined } | undefined): boolean {
  return record !== undefined && record.enabled !== false;
}

/** Ways to log in that are served but never stored, so that no other use of the same data can serve them. */
export interface Unstored {
  readonly tenantId: string;
  readonly trustedCa: TrustedCa;
  /** Each holds only while its device has no stored credentials of that type. */
  readonly credentials: readonly OwnedCredential[];
}
