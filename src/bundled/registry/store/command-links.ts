import { sql } from 'kysely';
import type { Session } from './session.ts';
import { databaseNow } from './sql.ts';

export const LINK_RENEWAL_MS = 2000;
const LEASE_MS = 10_000;
const LOCK = { lock: 'command-links' };

/** The link on which each adapter takes commands, for as long as its registry renews it. */
export class CommandLinksTable {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** By instance. */
  async alive(): Promise<Map<string, string>> {
    const all = this.#session.db.selectFrom('command_links').select(['instance', 'link']);
    const rows = await all.where('expires_at', '>', databaseNow(this.#session)).execute();
    return new Map(rows.map(({ instance, link }) => [instance, link]));
  }

  /** By instance, when its link's lease ends. */
  async leases(): Promise<Map<string, number>> {
    const rows = await this.#session.db.selectFrom('command_links').select(['instance', 'expires_at']).execute();
    return new Map(rows.map(({ instance, expires_at }) => [instance, expires_at]));
  }

  /** A new link replaces its instance's last. An old one is not renewed over a newer: its adapter has left it. */
  put(linkByInstance: ReadonlyMap<string, string>, areNew: boolean): Promise<void> {
    const { db } = this.#session;
    return this.#session.write(async () => {
      const now = databaseNow(this.#session);
      await db.deleteFrom('command_links').where('expires_at', '<=', now).execute();
      const expires_at = sql<number>`${now} + ${LEASE_MS}`;
      await db
        .insertInto('command_links')
        .values(Array.from(linkByInstance, ([instance, link]) => ({ instance, link, expires_at })))
        .onConflict((conflict) =>
          conflict
            .column('instance')
            .doUpdateSet({ link: sql`excluded.link`, expires_at })
            .where(areNew ? sql<boolean>`true` : sql<boolean>`command_links.link = excluded.link`),
        )
        .execute();
    }, LOCK);
  }

  async remove(link: string): Promise<void> {
    const row = this.#session.db.deleteFrom('command_links').where('link', '=', link);
    await this.#session.write(() => row.execute(), LOCK);
  }
}
