import { hash } from 'node:crypto';
import { type Failure, failure, isFailure } from '../../../hono/failure.ts';
import { expandAuthId } from '../../../hono/x509/auth-id-template.ts';
import { type Certificate, MAX_CHAIN_LENGTH, parseCertificate } from '../../../hono/x509/certificate.ts';
import type { ConnectRequest, Refusal } from '../../../mailboxes/registry.ts';
import { FairQueue } from '../../../runtime/fair-queue.ts';
import type { Span } from '../../../tracing/span.ts';
import type { RegistryLookups } from '../lookups.ts';
import type { TenantRecord } from '../records.ts';
import type { Claim } from './claim.ts';
import type { CryptoPool } from './crypto-pool.ts';
import type { Revocation } from './revocation.ts';
import type { TrustAnchor } from './trust-anchor.ts';
import { replacedCertificate } from './used-credentials.ts';

const MAX_CERTIFICATE_BYTES = 16_384;

/** These checks are short, so many are handed over at once and the threads need not wait for this actor. */
const QUEUE_LIMITS = {
  running: 32,
  waiting: 16_384,
  waitingPerFlow: 16_384,
  waitMs: 30_000,
  refusal: failure('authentication-overloaded', 'too many certificates wait to be checked'),
};

/** A client's certificate that leads to one of a tenant's anchors, and is not revoked. */
export interface TrustedLeaf {
  readonly leaf: Certificate;
  readonly record: TenantRecord;
  readonly anchor: TrustAnchor;
  readonly certificateIds: readonly string[];
}

/** Finds the tenant whose CA stands behind a client certificate. */
export class Certificates {
  readonly #lookups: RegistryLookups;
  readonly #pool: CryptoPool;
  readonly #revocation: Revocation;
  readonly #queue = new FairQueue(QUEUE_LIMITS);

  constructor(lookups: RegistryLookups, pool: CryptoPool, revocation: Revocation) {
    this.#lookups = lookups;
    this.#pool = pool;
    this.#revocation = revocation;
  }

  get depth(): number {
    return this.#queue.depth + this.#revocation.depth;
  }

  /** Every refusal means "bad credentials", except when the check found no room or the CRLs could not be asked. */
  async trust({ certificates, serverName }: ConnectRequest, span?: Span): Promise<TrustedLeaf | Refusal> {
    const [leaf, ...others] = certificates
      .slice(0, MAX_CHAIN_LENGTH)
      .map((der) => (der.length <= MAX_CERTIFICATE_BYTES ? parseCertificate(der) : undefined));
    if (leaf === undefined) return rejection('the certificate is malformed or too large');
    const chain = [leaf, ...others.filter((certificate) => certificate !== undefined)];
    let refusal: Refusal | undefined;
    for (const lookUp of this.#lookupsFor(chain, serverName, span)) {
      const record = await lookUp();
      if (isFailure(record) && record.reason === 'tenant-unknown') continue;
      if (isFailure(record)) return { ...failure(record.reason, record.detail, 401), authId: leaf.subject };
      const result = await this.#validate(leaf, chain, record);
      if (!isFailure(result)) return result;
      refusal ??= { ...result, tenantId: record.tenant.id, authId: leaf.subject };
      if (result.reason !== 'certificate-rejected') break;
    }
    return refusal ?? { ...rejection(`no tenant trusts the issuer ${leaf.issuer}`), authId: leaf.subject };
  }

  /** The nearest issuer comes first. Tenants that share a CA are told apart by the host name that the client used. */
  #lookupsFor(
    chain: readonly Certificate[],
    serverName: string | undefined,
    span: Span | undefined,
  ): (() => ReturnType<RegistryLookups['tenant']>)[] {
    const issuers = new Set(chain.map(({ issuer }) => issuer));
    const byIssuer = Array.from(issuers, (issuer) => () => this.#lookups.tenantByIssuer(issuer, span));
    const label = /^([^.]+)\./.exec(serverName ?? '')?.[1];
    return label === undefined ? byIssuer : [...byIssuer, () => this.#lookups.tenantByAlias(label, span)];
  }

  async #validate(
    leaf: Certificate,
    certificates: readonly Certificate[],
    record: TenantRecord,
  ): Promise<TrustedLeaf | Failure> {
    const { anchors, tenant } = record;
    // A copy: a view would take its whole buffer along to the other thread.
    const chain = certificates.map(({ der }) => new Uint8Array(der));
    const result = await this.#queue.run(tenant.id, leaf.subject, () =>
      this.#pool.run('validatePath', { chain, anchors, now: Date.now() }),
    );
    if (isFailure(result)) return result;
    if ('fault' in result) return rejection(result.fault);
    const anchor = anchors[result.anchor] as TrustAnchor;
    const trusted = { leaf, record, anchor, certificateIds: result.certificateIds };
    const listed = await this.#lookups.crls.check(record, result.certificateIds);
    if (listed) return listed;
    // A second entry for the same CA must not be a way around the check.
    const responders = anchors.flatMap(({ publicKey, ocsp }) => (ocsp && publicKey === anchor.publicKey ? [ocsp] : []));
    if (responders.length === 0) return trusted;
    const refusal = await this.#revocation.check({
      tenantId: tenant.id,
      subjectDn: leaf.subject,
      responders,
      leaf: chain[0] as Uint8Array,
      issuerKey: new Uint8Array(Buffer.from(result.issuerKey, 'base64')),
    });
    return refusal ?? trusted;
  }
}

export function claimOfLeaf({ leaf, record, anchor, certificateIds }: TrustedLeaf): Claim | Refusal {
  const authId = expandAuthId(anchor.authIdTemplate || '{{subject-dn}}', leaf);
  if (isFailure(authId)) return { ...authId, tenantId: record.tenant.id, authId: leaf.subject };
  const { notBefore, notAfter } = leaf;
  const digest = hash('sha256', leaf.der, 'base64');
  const used = {
    type: 'x509-cert',
    authId,
    anchor: anchor.fingerprint,
    notBefore,
    notAfter,
    digest,
    certificateIds,
  } as const;
  return {
    record,
    used,
    verify: (secrets) => replacedCertificate(used, secrets),
    certificateToProvision: anchor.autoProvisioning ? leaf.der.toString('base64') : undefined,
  };
}

function rejection(detail: string): Failure {
  return failure('certificate-rejected', detail);
}
