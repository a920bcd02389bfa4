import { sql } from 'kysely';
import { MAX_INSTANCES } from '../../../mailboxes/site.ts';
import type { Instance, InstanceFacts } from '../../../observability/console-api.ts';
import type { Session } from './session.ts';
import { databaseNow } from './sql.ts';

const ALIVE_MS = 10_000;
/** One that has vanished stays in the list, so that an operator sees it. */
const KEPT_MS = 3_600_000;
const LOCK = { lock: 'instances', maxWaitMs: 2000 };

/** The adapter processes of the site. */
export class InstancesTable {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  async save(facts: InstanceFacts): Promise<void> {
    const { db } = this.#session;
    const now = databaseNow(this.#session);
    const row = { data: JSON.stringify(facts), seen_at: now };
    await this.#session.write(async () => {
      await db.deleteFrom('instances').where('seen_at', '<', sql<number>`${now} - ${KEPT_MS}`).execute();
      await db
        .insertInto('instances')
        .values({ id: facts.id, ...row })
        .onConflict((conflict) => conflict.column('id').doUpdateSet(row))
        .execute();
    }, LOCK);
  }

  async remove(id: string): Promise<void> {
    await this.#session.write(() => this.#session.db.deleteFrom('instances').where('id', '=', id).execute(), LOCK);
  }

  /** Those seen last come first. */
  async list(): Promise<Instance[]> {
    const age = sql<number>`${databaseNow(this.#session)} - seen_at`.as('age');
    const newest = this.#session.db.selectFrom('instances').select(['data', 'seen_at', age]).orderBy('seen_at', 'desc');
    const rows = await newest.limit(MAX_INSTANCES).execute();
    return rows.map(({ data, seen_at: seenAt, age }) => ({ ...JSON.parse(data), alive: age < ALIVE_MS, seenAt }));
  }
}
