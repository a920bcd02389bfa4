import { sql } from 'kysely';
import type { UsageCount } from '../../../mailboxes/reports.ts';
import type { Session } from './session.ts';
import { databaseNow } from './sql.ts';

const LOCK = { lock: 'usage' };

/** What each source has used of tenants' limits. */
export class UsageTable {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Stores the counts, and gives for each the sum of all other sources. */
  async exchange(counts: readonly UsageCount[]): Promise<number[]> {
    if (counts.length === 0) return [];
    const { db } = this.#session;
    const now = databaseNow(this.#session);
    const rows = counts.map(({ tenantId: tenant, resource, periodStart, source, amount, lifetimeMs }) => {
      return {
        tenant,
        resource,
        period_start: periodStart,
        source,
        amount,
        expires_at: sql<number>`${now} + ${lifetimeMs}`,
      };
    });
    const save = db
      .insertInto('usage')
      .values(rows)
      .onConflict((conflict) =>
        conflict
          .columns(['tenant', 'resource', 'period_start', 'source'])
          .doUpdateSet(({ ref }) => ({ amount: ref('excluded.amount'), expires_at: ref('excluded.expires_at') })),
      );
    await this.#session.write(() => save.execute(), LOCK);
    const others = await db
      .selectFrom('usage')
      .select(['tenant', 'resource', 'period_start', sql<number>`sum(amount)`.as('amount')])
      .where('tenant', 'in', [...new Set(rows.map(({ tenant }) => tenant))])
      .where('source', 'not in', [...new Set(rows.map(({ source }) => source))])
      .where('expires_at', '>', now)
      .groupBy(['tenant', 'resource', 'period_start'])
      .execute();
    const sums = new Map(others.map((row) => [keyOf(row), row.amount]));
    return rows.map((row) => sums.get(keyOf(row)) ?? 0);
  }

  async sweep(): Promise<void> {
    const expired = this.#session.db.deleteFrom('usage').where('expires_at', '<=', databaseNow(this.#session));
    await this.#session.write(() => expired.execute(), LOCK);
  }
}

function keyOf({ tenant, resource, period_start }: { tenant: string; resource: string; period_start: number }): string {
  return `${resource} ${period_start} ${tenant}`;
}
