// The checks that a CRL passes before it is stored.
import { createPublicKey, hash } from 'node:crypto';
import { type Crl, parseCrl } from '../../hono/x509/crl.ts';
import { canonicalDn } from '../../hono/x509/dn.ts';
import { issuerFingerprint, serialFingerprint } from '../../pki/fingerprints.ts';
import { verifierOf } from '../../pki/signature.ts';
import type { StoredTenant, TrustedCa } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import { bucketOf, type StoredCrl } from './store/crls.ts';
import type { Store } from './store/store.ts';

const MAX_ENTRIES = 500_000;
/** Twice what chance gives at the most. A bucket is read on the thread that all tenants' lookups share. */
const MAX_PER_BUCKET = 400;
const CLOCK_SKEW_MS = 15 * 60_000;

/** A CRL that is ready to be stored, though its signature is not checked yet. */
export interface PreparedCrl extends Omit<Crl, 'serialNumbers'> {
  /** For messages. */
  readonly source: string;
  readonly digest: string;
  readonly count: number;
  readonly buckets: ReadonlyMap<string, readonly string[]>;
}

/** The slow part, which needs no lock. */
export function prepareCrl(source: string, der: Buffer): PreparedCrl {
  const parsed = parseCrl(der);
  if (parsed === undefined) throw new RegistryError(400, `${source} is not a CRL in PEM or DER form, or is damaged`);
  const { serialNumbers, ...crl } = parsed;
  if (crl.fault) throw refusal(source, `${crl.fault}. That is not supported`);
  if (serialNumbers.length > MAX_ENTRIES) {
    throw refusal(source, `has ${serialNumbers.length} entries, and the limit is ${MAX_ENTRIES}`);
  }
  // No later list could replace it.
  if (crl.thisUpdate > Date.now() + CLOCK_SKEW_MS) {
    throw refusal(source, `is dated ${new Date(crl.thisUpdate).toISOString()}, which is yet to come: check the clocks`);
  }
  const serials = new Set(serialNumbers.map(serialFingerprint));
  const buckets = Map.groupBy(serials, bucketOf);
  if (buckets.values().some(({ length }) => length > MAX_PER_BUCKET)) {
    throw refusal(source, 'has serial numbers that are chosen to make lookups slow');
  }
  return { ...crl, source, digest: hash('sha256', crl.signed[0].encoded, 'base64'), count: serials.size, buckets };
}

/** Within a write. It takes the place of its CA's earlier list. */
export async function storeCrl(store: Store, tenantId: string, crl: PreparedCrl): Promise<void> {
  const ca = signerOf(crl, await store.tenants.get(tenantId));
  const issuer = issuerFingerprint(canonicalDn(ca['subject-dn']) as string, ca['public-key']);
  const before = (await store.crls.of(tenantId)).find((stored) => stored.issuer === issuer);
  if (before?.digest === crl.digest) return;
  if (before) requireSuccessor(crl, before);
  const { digest, count, scope } = crl;
  const dates = { this_update: crl.thisUpdate, next_update: crl.nextUpdate ?? null };
  const number = crl.number?.toString() ?? null;
  await store.crls.put(tenantId, { issuer, name: crl.issuer, digest, count, scope, number, ...dates }, crl.buckets);
}

function signerOf({ source, issuer, signed }: PreparedCrl, tenant: StoredTenant | undefined): TrustedCa {
  const name = canonicalDn(issuer);
  const named =
    tenant?.['trusted-ca']?.filter((ca) => name !== undefined && canonicalDn(ca['subject-dn']) === name) ?? [];
  if (named.length === 0) {
    throw refusal(
      source,
      `is from ${quoted(issuer)}, which is none of the tenant's CAs. An intermediate CA needs --ca too`,
    );
  }
  const signer = named.find((ca) => hasSigned(ca, signed));
  if (signer) return signer;
  throw refusal(source, `has no valid signature of the tenant's CA ${quoted(issuer)}`);
}

function hasSigned(ca: TrustedCa, signed: Crl['signed']): boolean {
  try {
    const key = createPublicKey({ key: Buffer.from(ca['public-key'], 'base64'), format: 'der', type: 'spki' });
    return verifierOf(...signed)(key);
  } catch {
    return false;
  }
}

/** Neither an old copy nor another part of the list may let revoked certificates in again. */
function requireSuccessor({ source, number, thisUpdate, scope }: PreparedCrl, before: StoredCrl): void {
  const remedy = 'If it is to replace all of the tenant\'s lists, give --crl "" too';
  if (scope !== before.scope) {
    throw refusal(
      source,
      `has another distribution point than the CA's stored one, and a CA can have one list. ${remedy}`,
    );
  }
  const numberGrows = number === undefined || before.number === null ? 0n : number - BigInt(before.number);
  if (numberGrows < 0n || (numberGrows === 0n && thisUpdate < before.this_update)) {
    throw refusal(source, `is older than the stored one of ${new Date(before.this_update).toISOString()}. ${remedy}`);
  }
}

function refusal(source: string, fault: string): RegistryError {
  return new RegistryError(400, `The CRL in ${source} ${fault}`);
}
