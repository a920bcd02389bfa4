import type { StoredTenant } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { Sql } from './schema.ts';

const NAMES = ['max-devices', 'max-credentials-per-device'] as const;

type LimitName = (typeof NAMES)[number];

/** Each tenant's `registration-limits`, kept apart so that an import need not read the tenant for every device. */
export class LimitsTable {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  put(tenantId: string, limits: StoredTenant['registration-limits']): void {
    this.#sql('DELETE FROM registration_limits WHERE tenant = ?').run(tenantId);
    for (const name of NAMES) {
      const value = limits?.[name] as number;
      if (!Number.isSafeInteger(value) || value < 0) continue;
      this.#sql('INSERT INTO registration_limits VALUES (?, ?, ?)').run(tenantId, name, value);
    }
  }

  get(tenantId: string, name: LimitName): number {
    const row = this.#sql('SELECT value FROM registration_limits WHERE tenant = ? AND name = ?').get(tenantId, name);
    return (row?.value as number | undefined) ?? Number.POSITIVE_INFINITY;
  }

  require(tenantId: string, name: LimitName, wanted: number): void {
    const limit = this.get(tenantId, name);
    if (wanted <= limit) return;
    throw new RegistryError(403, `The registration-limits of tenant ${quoted(tenantId)} set ${name} to ${limit}`);
  }
}
