import { canonicalDn } from '../../../hono/x509/dn.ts';
import { storedJson } from '../nesting.ts';
import { isEnabled, type StoredTenant } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { ChangeLog } from './changes.ts';
import type { LimitsTable } from './limits.ts';
import { recordOf, type Sql } from './schema.ts';

export class TenantsTable {
  readonly #sql: Sql;
  readonly #changes: ChangeLog;
  readonly #limits: LimitsTable;

  constructor(sql: Sql, changes: ChangeLog, limits: LimitsTable) {
    this.#sql = sql;
    this.#changes = changes;
    this.#limits = limits;
  }

  get(id: string): StoredTenant | undefined {
    return recordOf(this.#row(id));
  }

  ids(): string[] {
    return this.#sql('SELECT id FROM tenants ORDER BY id')
      .all()
      .map(({ id }) => id as string);
  }

  idOfAlias(alias: string): string | undefined {
    return this.#sql('SELECT id FROM tenants WHERE alias = ?').get(alias)?.id as string | undefined;
  }

  idsTrusting(subjectDn: string): string[] {
    return this.#sql('SELECT tenant FROM tenant_cas WHERE name = ?')
      .all(canonicalDn(subjectDn) ?? null)
      .map(({ tenant }) => tenant as string);
  }

  put(id: string, tenant: StoredTenant): void {
    const before = this.#row(id);
    const data = storedJson(tenant);
    if (before?.data === data) return;
    this.#requireOwnNames(id, tenant);
    this.#sql('INSERT OR REPLACE INTO tenants VALUES (?, ?, ?)').run(id, tenant.alias ?? null, data);
    this.#sql('DELETE FROM tenant_cas WHERE tenant = ?').run(id);
    for (const { 'subject-dn': subjectDn } of tenant['trusted-ca'] ?? []) {
      this.#requireOwnCa(id, tenant, subjectDn);
      this.#sql('INSERT OR IGNORE INTO tenant_cas VALUES (?, ?)').run(canonicalDn(subjectDn) ?? subjectDn, id);
    }
    this.#limits.put(id, tenant['registration-limits']);
    this.#log(id, before ? 'UPDATE' : 'CREATE', isEnabled(tenant));
  }

  /** Its devices must be gone: see `removeTenant`. */
  remove(id: string): void {
    this.#sql('DELETE FROM tenants WHERE id = ?').run(id);
    this.#sql('DELETE FROM tenant_cas WHERE tenant = ?').run(id);
    this.#limits.put(id, undefined);
    this.#log(id, 'DELETE', false);
  }

  #row(id: string): Record<string, unknown> | undefined {
    return this.#sql('SELECT data FROM tenants WHERE id = ?').get(id);
  }

  #requireOwnNames(id: string, { alias }: StoredTenant): void {
    for (const name of alias === undefined ? [id] : [id, alias]) {
      const owner = this.idOfAlias(name) ?? (this.get(name) ? name : id);
      if (owner !== id) throw new RegistryError(409, `The name ${quoted(name)} belongs to tenant ${quoted(owner)}`);
    }
  }

  #requireOwnCa(id: string, { 'trust-anchor-group': group }: StoredTenant, subjectDn: string): void {
    for (const other of this.idsTrusting(subjectDn)) {
      if (other === id || (group !== undefined && this.get(other)?.['trust-anchor-group'] === group)) continue;
      throw new RegistryError(409, `Tenant ${quoted(other)} already trusts a CA named ${quoted(subjectDn)}`);
    }
  }

  #log(id: string, change: 'CREATE' | 'UPDATE' | 'DELETE', enabled: boolean): void {
    this.#changes.add(
      { type: 'tenant-change-v1', 'tenant-id': id, change, enabled, 'invalidate-cache-on-update': change === 'UPDATE' },
      change === 'CREATE',
    );
  }
}
