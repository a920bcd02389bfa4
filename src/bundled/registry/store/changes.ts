import type { FeedPosition } from '../../../util/change-feed.ts';
import type { Sql } from './schema.ts';

const MAX_KEPT = 100_000;
/** Stands for all that one import has created, so that the log shows it when a restore takes those away again. */
const CREATIONS = { type: 'mooring-records-created' };

/** A notification as Hono defines it, without its source and time. */
export interface Change {
  readonly type: 'tenant-change-v1' | 'device-change-v1' | 'credentials-change-v1' | 'all-devices-of-tenant-deleted-v1';
  readonly 'tenant-id': string;
  readonly 'device-id'?: string;
  readonly change?: 'CREATE' | 'UPDATE' | 'DELETE';
  readonly enabled?: boolean;
  readonly 'invalidate-cache-on-update'?: boolean;
}

export interface LoggedChange extends FeedPosition {
  readonly madeAt: number;
  readonly change: Change;
}

/** Written in the same transaction as each change, so that a running registry sees what other processes did. */
export class ChangeLog {
  readonly #sql: Sql;
  #creations: 'each' | 'one' | 'none' = 'each';

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  /** Off during an import: adapters have nothing cached about a new record. */
  set logsCreations(logsEach: boolean) {
    this.#creations = logsEach ? 'each' : 'one';
  }

  add(change: Change, isCreation = false): void {
    if (!isCreation || this.#creations === 'each') this.#insert(change);
    else if (this.#creations === 'one') {
      this.#insert(CREATIONS);
      this.#creations = 'none';
    }
  }

  latest(): FeedPosition {
    const row = this.#sql('SELECT id, made_at FROM changes ORDER BY id DESC LIMIT 1').get();
    return { id: (row?.id as number) ?? 0, madeAt: row?.made_at as number | undefined };
  }

  latestId(): number {
    return this.latest().id;
  }

  /** Those that Hono has a notification for. */
  after(id: number, limit: number): LoggedChange[] {
    return this.#rows(id, limit, JSON.stringify(CREATIONS));
  }

  /** Undefined if the log does not go on from there: it has been pruned since, or is that of a restored backup. */
  following({ id, madeAt }: FeedPosition, limit: number): LoggedChange[] | undefined {
    // One statement, so that no other writer comes between the check and the rest.
    const [first, ...rest] = this.#rows(id - 1, limit + 1, '');
    if (id === 0) return first === undefined ? [] : first.id === 1 ? [first, ...rest].slice(0, limit) : undefined;
    return first?.id === id && first.madeAt === (madeAt ?? first.madeAt) ? rest : undefined;
  }

  prune(): void {
    this.#sql('DELETE FROM changes WHERE id <= ?').run(this.latestId() - MAX_KEPT);
  }

  #insert(change: object): void {
    this.#sql('INSERT INTO changes (made_at, data) VALUES (?, ?)').run(Date.now(), JSON.stringify(change));
  }

  #rows(after: number, limit: number, except: string): LoggedChange[] {
    return this.#sql('SELECT id, made_at, data FROM changes WHERE id > ? AND data != ? ORDER BY id LIMIT ?')
      .all(after, except, limit)
      .map((row) => ({ id: row.id as number, madeAt: row.made_at as number, change: JSON.parse(row.data as string) }));
  }
}
