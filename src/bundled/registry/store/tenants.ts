import { canonicalDn } from '../../../hono/x509/dn.ts';
import { storedJson } from '../nesting.ts';
import { parseRecordJson } from '../record-json.ts';
import { isEnabled, type StoredTenant } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { ChangeLog } from './changes.ts';
import type { LimitsTable } from './limits.ts';
import { tablesWhere } from './schema.ts';
import type { Session } from './session.ts';

export class TenantsTable {
  readonly #session: Session;
  readonly #changes: ChangeLog;
  readonly #limits: LimitsTable;

  constructor(session: Session, changes: ChangeLog, limits: LimitsTable) {
    this.#session = session;
    this.#changes = changes;
    this.#limits = limits;
  }

  async get(id: string): Promise<StoredTenant | undefined> {
    const data = await this.#data(id);
    return data === undefined ? undefined : (parseRecordJson(data) as StoredTenant);
  }

  async ids(): Promise<string[]> {
    return (await this.#session.db.selectFrom('tenants').select('id').orderBy('id').execute()).map(({ id }) => id);
  }

  async idOfAlias(alias: string): Promise<string | undefined> {
    const { db } = this.#session;
    return (await db.selectFrom('tenants').select('id').where('alias', '=', alias).executeTakeFirst())?.id;
  }

  async idsTrusting(subjectDn: string): Promise<string[]> {
    const name = canonicalDn(subjectDn);
    if (name === undefined) return [];
    const trusting = this.#session.db.selectFrom('tenant_cas').select('tenant').where('name', '=', name);
    return (await trusting.orderBy('tenant').execute()).map(({ tenant }) => tenant);
  }

  put(id: string, tenant: StoredTenant): Promise<void> {
    const { db } = this.#session;
    return this.#session.write(async () => {
      const before = await this.#data(id);
      const fields = { alias: tenant.alias ?? null, data: storedJson(tenant) };
      if (before === fields.data) return;
      await this.#requireOwnNames(id, tenant);
      await db
        .insertInto('tenants')
        .values({ id, ...fields })
        .onConflict((conflict) => conflict.column('id').doUpdateSet(fields))
        .execute();
      await this.#putCas(id, tenant);
      await this.#limits.put(id, tenant['registration-limits']);
      this.#log(id, before === undefined ? 'CREATE' : 'UPDATE', isEnabled(tenant));
    });
  }

  /** Within a write, has adapters look it up again, for what is stored beside its record. */
  async announce(id: string): Promise<void> {
    this.#log(id, 'UPDATE', isEnabled(await this.get(id)));
  }

  /** Its devices must be gone: see `removeTenant`. */
  remove(id: string): Promise<void> {
    const { db } = this.#session;
    return this.#session.write(async () => {
      await db.deleteFrom('tenants').where('id', '=', id).execute();
      for (const table of tablesWhere(({ goesWith }) => goesWith === 'tenant')) {
        await db.deleteFrom(table).where('tenant', '=', id).execute();
      }
      this.#log(id, 'DELETE', false);
    });
  }

  async #data(id: string): Promise<string | undefined> {
    return (await this.#session.db.selectFrom('tenants').select('data').where('id', '=', id).executeTakeFirst())?.data;
  }

  async #putCas(id: string, tenant: StoredTenant): Promise<void> {
    const names = new Set<string>();
    for (const { 'subject-dn': subjectDn } of tenant['trusted-ca'] ?? []) {
      await this.#requireOwnCa(id, tenant, subjectDn);
      names.add(canonicalDn(subjectDn) ?? subjectDn);
    }
    const rows = Array.from(names, (name) => ({ name, tenant: id }));
    await this.#session.db.deleteFrom('tenant_cas').where('tenant', '=', id).execute();
    await this.#session.insert('tenant_cas', rows);
  }

  async #requireOwnNames(id: string, { alias }: StoredTenant): Promise<void> {
    for (const name of alias === undefined ? [id] : [id, alias]) {
      const owner = (await this.idOfAlias(name)) ?? ((await this.#data(name)) ? name : id);
      if (owner !== id) throw new RegistryError(409, `The name ${quoted(name)} belongs to tenant ${quoted(owner)}`);
    }
  }

  async #requireOwnCa(id: string, { 'trust-anchor-group': group }: StoredTenant, subjectDn: string): Promise<void> {
    for (const other of await this.idsTrusting(subjectDn)) {
      if (other === id || (group !== undefined && (await this.get(other))?.['trust-anchor-group'] === group)) continue;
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
