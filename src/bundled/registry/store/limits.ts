import type { StoredTenant } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { Session } from './session.ts';

const NAMES = ['max-devices', 'max-credentials-per-device'] as const;

export type Limits = Record<(typeof NAMES)[number], number>;

/** Each tenant's `registration-limits`, kept apart so that a write need not read the whole tenant. */
export class LimitsTable {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  async put(tenant: string, limits: StoredTenant['registration-limits']): Promise<void> {
    const rows = NAMES.map((name) => ({ tenant, name, value: limits?.[name] as number }));
    const set = rows.filter(({ value }) => Number.isSafeInteger(value) && value >= 0);
    await this.#session.db.deleteFrom('registration_limits').where('tenant', '=', tenant).execute();
    await this.#session.insert('registration_limits', set);
  }

  async of(tenant: string): Promise<Limits> {
    const { db } = this.#session;
    const rows = await db.selectFrom('registration_limits').selectAll().where('tenant', '=', tenant).execute();
    const limitOf = (name: string): number => rows.find((row) => row.name === name)?.value ?? Number.POSITIVE_INFINITY;
    return Object.fromEntries(NAMES.map((name) => [name, limitOf(name)])) as Limits;
  }
}

export function requireWithin(limits: Limits, tenantId: string, name: keyof Limits, wanted: number): void {
  if (wanted <= limits[name]) return;
  throw new RegistryError(403, `The registration-limits of tenant ${quoted(tenantId)} set ${name} to ${limits[name]}`);
}
