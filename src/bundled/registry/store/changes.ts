import type { Sql } from './schema.ts';

const MAX_KEPT = 100_000;

/** A notification as Hono defines it, without its source and time. */
export interface Change {
  readonly type: 'tenant-change-v1' | 'device-change-v1' | 'credentials-change-v1' | 'all-devices-of-tenant-deleted-v1';
  readonly 'tenant-id': string;
  readonly 'device-id'?: string;
  readonly change?: 'CREATE' | 'UPDATE' | 'DELETE';
  readonly enabled?: boolean;
  readonly 'invalidate-cache-on-update'?: boolean;
}

export interface LoggedChange {
  readonly id: number;
  readonly madeAt: number;
  readonly change: Change;
}

/** Written in the same transaction as each change, so that a running registry sees what other processes did. */
export class ChangeLog {
  /** Off during an import: adapters have nothing cached about a new record. */
  logsCreations = true;
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  add(change: Change, isCreation = false): void {
    if (isCreation && !this.logsCreations) return;
    this.#sql('INSERT INTO changes (made_at, data) VALUES (?, ?)').run(Date.now(), JSON.stringify(change));
  }

  latestId(): number {
    return this.#sql('SELECT coalesce(max(id), 0) AS id FROM changes').get()?.id as number;
  }

  after(id: number, limit: number): LoggedChange[] {
    return this.#sql('SELECT id, made_at, data FROM changes WHERE id > ? ORDER BY id LIMIT ?')
      .all(id, limit)
      .map((row) => ({ id: row.id as number, madeAt: row.made_at as number, change: JSON.parse(row.data as string) }));
  }

  prune(): void {
    this.#sql('DELETE FROM changes WHERE id <= ?').run(this.latestId() - MAX_KEPT);
  }
}
