import { hash } from 'node:crypto';
import type { CrlSummary } from '../../../mailboxes/crls.ts';
import { partsOfCertificateId } from '../../../pki/fingerprints.ts';
import type { Schema } from './schema.ts';
import type { Session } from './session.ts';
import type { TenantsTable } from './tenants.ts';

export type StoredCrl = Omit<Schema['crls'], 'tenant'>;

/**
 * Fingerprints of serial numbers are stored together if they start alike. So a list of any length is at most 4,096
 * rows, which keeps other writers waiting only briefly, and a certificate is still found in one small row.
 */
export function bucketOf(serial: string): string {
  return serial.slice(0, 2);
}

/** Each tenant's certificate revocation lists, one for each issuer. */
export class CrlsTable {
  readonly #session: Session;
  readonly #tenants: TenantsTable;

  constructor(session: Session, tenants: TenantsTable) {
    this.#session = session;
    this.#tenants = tenants;
  }

  of(tenant: string): Promise<StoredCrl[]> {
    return this.#session.db.selectFrom('crls').selectAll().where('tenant', '=', tenant).orderBy('issuer').execute();
  }

  async summary(tenant: string): Promise<CrlSummary | undefined> {
    const crls = await this.of(tenant);
    if (crls.length === 0) return undefined;
    const due = Math.min(...crls.map(({ next_update }) => next_update ?? Number.POSITIVE_INFINITY));
    return {
      version: hash('sha256', crls.map(({ digest }) => digest).join(), 'base64url'),
      'next-update': Number.isFinite(due) ? new Date(due).toISOString() : undefined,
    };
  }

  /** Within a write. It replaces the issuer's earlier list. */
  async put(tenant: string, crl: StoredCrl, buckets: ReadonlyMap<string, readonly string[]>): Promise<void> {
    const { issuer } = crl;
    await this.#delete(tenant, issuer);
    await this.#session.insert('crls', [{ ...crl, tenant }]);
    const rows = Array.from(buckets, ([bucket, serials]) => ({ tenant, issuer, bucket, serials: serials.join(' ') }));
    await this.#session.insert('revoked_certificates', rows);
    await this.#tenants.announce(tenant);
  }

  /** Within a write. */
  async removeAll(tenant: string): Promise<void> {
    const crls = await this.of(tenant);
    for (const { issuer } of crls) await this.#delete(tenant, issuer);
    if (crls.length > 0) await this.#tenants.announce(tenant);
  }

  /** Those of the certificates that a list names. They must fit in one statement. */
  async revoked(tenant: string, ids: readonly string[]): Promise<string[]> {
    const asked = ids.flatMap((id) => {
      const [issuer, serial] = partsOfCertificateId(id) ?? [];
      return issuer && serial ? [{ id, issuer, serial, bucket: bucketOf(serial) }] : [];
    });
    const keys = asked.map(({ issuer, bucket }) => [tenant, issuer, bucket]);
    const all = this.#session.db.selectFrom('revoked_certificates').select(['issuer', 'bucket', 'serials']);
    const rows = await all.where(this.#session.keyIn(['tenant', 'issuer', 'bucket'], keys)).execute();
    const lists = new Map(rows.map(({ issuer, bucket, serials }) => [issuer + bucket, serials]));
    return asked
      .filter(({ issuer, bucket, serial }) => lists.get(issuer + bucket)?.includes(serial))
      .map(({ id }) => id);
  }

  async #delete(tenant: string, issuer: string): Promise<void> {
    for (const table of ['crls', 'revoked_certificates'] as const) {
      await this.#session.db.deleteFrom(table).where('tenant', '=', tenant).where('issuer', '=', issuer).execute();
    }
  }
}
