// How adapters use the CRLs of the bundled registry. The lists stay there, and an adapter asks about certificates.

/** The field that a tenant has in the Tenant API's answer while it has a CRL. */
export const CRLS = 'mooring-crls';

export interface CrlSummary {
  /** It changes whenever one of the tenant's lists does. */
  readonly version: string;
  /** The earliest of their next updates. */
  readonly 'next-update'?: string | undefined;
}

/** A further operation of the Credentials API. It takes `{certificates}`, and gives those that are `{revoked}`. */
export const FIND_REVOKED = 'mooring-find-revoked';
export const MAX_CERTIFICATES_ASKED = 500;
