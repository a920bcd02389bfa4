import { sql } from 'kysely';
import type { FeedPosition } from '../../../util/change-feed.ts';
import type { OpenTransaction, Session } from './session.ts';

const MAX_KEPT = 100_000;
/** Stands for all that one import has created, so that the log shows it when those are lost again. */
const CREATIONS = { type: 'mooring-records-created' } as const;
/** Stands for changes that cannot be named. */
export const GAP = { type: 'mooring-changes-missed' } as const;

/** A notification as Hono defines it, without its source and time. */
export interface Change {
  readonly type: 'tenant-change-v1' | 'device-change-v1' | 'credentials-change-v1' | 'all-devices-of-tenant-deleted-v1';
  readonly 'tenant-id': string;
  readonly 'device-id'?: string;
  readonly change?: 'CREATE' | 'UPDATE' | 'DELETE';
  readonly enabled?: boolean;
  readonly 'invalidate-cache-on-update'?: boolean;
}

type Entry = Change | typeof CREATIONS | typeof GAP;

export interface LoggedChange extends FeedPosition {
  readonly madeAt: number;
  readonly change: Entry;
}

interface Unsaved {
  entries: Entry[];
  creations: 'each' | 'one' | 'none';
}

/**
 * Written in the same transaction as each change, so that every registry sees what any process did. A transaction
 * numbers its changes last, under a lock that it holds until it has committed. So no number appears after a higher one.
 */
export class ChangeLog {
  readonly #session: Session;
  readonly #unsaved = new WeakMap<OpenTransaction, Unsaved>();

  constructor(session: Session) {
    this.#session = session;
  }

  /** For the rest of an import's transaction: adapters have nothing cached about a new record. */
  summarizeCreations(): void {
    this.#ofTransaction().creations = 'one';
  }

  /** Within a write. */
  add(change: Change | typeof GAP, isCreation = false): void {
    const unsaved = this.#ofTransaction();
    if (unsaved.entries.length >= MAX_KEPT) unsaved.entries = [GAP];
    if (!isCreation || unsaved.creations === 'each') unsaved.entries.push(change);
    else if (unsaved.creations === 'one') {
      unsaved.entries.push(CREATIONS);
      unsaved.creations = 'none';
    }
  }

  async latest(): Promise<FeedPosition> {
    const newest = this.#session.db.selectFrom('changes').select(['id', 'made_at']).orderBy('id', 'desc').limit(1);
    const row = await newest.executeTakeFirst();
    return { id: row?.id ?? 0, madeAt: row?.made_at };
  }

  async latestId(): Promise<number> {
    return (await this.latest()).id;
  }

  /** Those that Hono has a notification for. */
  after(id: number, limit: number): Promise<LoggedChange[]> {
    return this.#rows(id, limit, [CREATIONS, GAP]);
  }

  /** Undefined if the log does not go on from there: it has been pruned since, or is that of another history. */
  async following({ id, madeAt }: FeedPosition, limit: number): Promise<LoggedChange[] | undefined> {
    // One statement, so that no other writer comes between the check and the rest.
    const [first, ...rest] = await this.#rows(id - 1, limit + 1, []);
    if (id === 0) return first === undefined ? [] : first.id === 1 ? [first, ...rest].slice(0, limit) : undefined;
    return first?.id === id && first.madeAt === (madeAt ?? first.madeAt) ? rest : undefined;
  }

  /**
   * A promoted standby may lack the last changes of its primary, and an adapter may have had answers from those without
   * having heard of them. An unlogged table is empty on such a server, and that is logged as a gap.
   */
  async noteFailover(): Promise<void> {
    const { db, database } = this.#session;
    if (database.kind !== 'postgres' || (await sql`SELECT FROM continuity`.execute(db)).rows.length > 0) return;
    const note = async (): Promise<void> => {
      const { numAffectedRows } = await sql`INSERT INTO continuity VALUES (1) ON CONFLICT DO NOTHING`.execute(db);
      if (numAffectedRows) this.add(GAP);
    };
    await this.#session.write(note, { lock: 'continuity' });
  }

  #ofTransaction(): Unsaved {
    const { transaction } = this.#session;
    if (transaction?.writes === undefined) throw new Error('a change is logged outside a write');
    return this.#unsaved.getOrInsertComputed(transaction, () => {
      const unsaved: Unsaved = { entries: [], creations: 'each' };
      transaction.beforeCommit.push(() => this.#save(transaction, unsaved.entries));
      return unsaved;
    });
  }

  async #save({ connection }: OpenTransaction, entries: readonly Entry[]): Promise<void> {
    if (entries.length === 0) return;
    await connection.lock('changes');
    const [last, now] = [await this.latestId(), Date.now()];
    const rows = entries.map((entry, at) => ({ id: last + at + 1, made_at: now, data: JSON.stringify(entry) }));
    await this.#session.insert('changes', rows);
    const pruned = last + rows.length - MAX_KEPT;
    if (pruned > 0) await this.#session.db.deleteFrom('changes').where('id', '<=', pruned).execute();
  }

  async #rows(after: number, limit: number, except: readonly Entry[]): Promise<LoggedChange[]> {
    let query = this.#session.db.selectFrom('changes').selectAll().where('id', '>', after).orderBy('id').limit(limit);
    for (const entry of except) query = query.where('data', '!=', JSON.stringify(entry));
    return (await query.execute()).map(({ id, made_at, data }) => ({ id, madeAt: made_at, change: JSON.parse(data) }));
  }
}
