import { statfsSync } from 'node:fs';
import { join } from 'node:path';
import type { DatabaseSync, StatementSync } from 'node:sqlite';
import { ACCEPTED, rejected, type Settlement } from '../../amqp/outcome.ts';
import { messageOf } from '../../hono/failure.ts';
import { inTransaction, openDatabase } from '../database.ts';
import { EventSpace } from './event-space.ts';

const MAX_STORED_BYTES = 1024 ** 3;
/** What a row and its index entries take beside the message, roughly. */
const ROW_OVERHEAD = 100;
const SWEEP_INTERVAL_MS = 1000;
const MAX_SWEPT_AT_ONCE = 10_000;
/** Covers a restart, during which the old process may still hold the file. */
const LOCK_TIMEOUT_MS = 1000;

const MIGRATIONS = [
  `CREATE TABLE events (
     id INTEGER PRIMARY KEY AUTOINCREMENT, address TEXT NOT NULL, expires_at INTEGER, message BLOB NOT NULL
   ) STRICT;
   CREATE INDEX events_by_address ON events (address);
   CREATE INDEX events_by_expiry ON events (expires_at) WHERE expires_at IS NOT NULL`,
];

export interface StoredEvent {
  readonly id: number;
  readonly message: Uint8Array;
}

interface Addition {
  readonly address: string;
  readonly message: Uint8Array;
  readonly expiresAt: number | undefined;
  done(result: Settlement): void;
}

/** Events on disk. All changes of one turn share one commit, and nobody hears of a change before that. */
export class EventStore {
  readonly #directory: string;
  readonly #database: DatabaseSync;
  readonly #sql: Record<'insert' | 'next' | 'remove' | 'expired' | 'reusable', StatementSync>;
  readonly #sweeper: NodeJS.Timeout;
  readonly #space: EventSpace;
  #additions: Addition[] = [];
  /** By id. One that fails stays here and is tried again. */
  readonly #removals = new Map<number, () => void>();
  #nextCommit: NodeJS.Immediate | undefined;

  constructor(dataDirectory: string, capacity = MAX_STORED_BYTES) {
    const database = openDatabase(join(dataDirectory, 'events.sqlite'), {
      migrations: MIGRATIONS,
      lockTimeoutMs: LOCK_TIMEOUT_MS,
      // A write-ahead log that a full disk keeps from being merged takes no more changes, not even removals.
      journalMode: 'PERSIST',
      pragmas: 'PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE; COMMIT',
      whenLocked: 'another sandbox is using it. Stop that one, or give this one its own --data-dir and ports',
    });
    const size = `length(message) + ${ROW_OVERHEAD}`;
    this.#directory = dataDirectory;
    this.#database = database;
    this.#space = new EventSpace(capacity);
    for (const row of database.prepare(`SELECT address, total(${size}) AS size FROM events GROUP BY address`).all()) {
      this.#space.change(row.address as string, row.size as number);
    }
    this.#space.keep();
    this.#sql = {
      insert: database.prepare('INSERT INTO events (address, expires_at, message) VALUES (?, ?, ?)'),
      next: database.prepare(
        'SELECT id, message FROM events WHERE address = ? AND id > ? AND coalesce(expires_at > ?, 1) ORDER BY id LIMIT 1',
      ),
      remove: database.prepare(`DELETE FROM events WHERE id = ? RETURNING address, ${size} AS size`),
      expired: database.prepare(`SELECT id FROM events WHERE expires_at <= ? LIMIT ${MAX_SWEPT_AT_ONCE}`),
      reusable: database.prepare(
        'SELECT freelist_count * page_size AS size FROM pragma_freelist_count, pragma_page_size',
      ),
    };
    this.#sweeper = setInterval(() => {
      for (const { id } of this.#sql.expired.all(Date.now())) this.#removals.getOrInsert(id as number, () => {});
      if (this.#removals.size > 0) this.#commitSoon();
    }, SWEEP_INTERVAL_MS);
  }

  add(address: string, message: Uint8Array, expiresAt: number | undefined, done: Addition['done']): void {
    this.#additions.push({ address, message, expiresAt, done });
    this.#commitSoon();
  }

  /** `done` is called once the event is gone from the disk. */
  remove(id: number, done: () => void): void {
    this.#removals.set(id, done);
    this.#commitSoon();
  }

  /** The oldest event after `id` that has not expired. */
  after(address: string, id: number): StoredEvent | undefined {
    return this.#sql.next.get(address, id, Date.now()) as StoredEvent | undefined;
  }

  close(): void {
    clearInterval(this.#sweeper);
    clearImmediate(this.#nextCommit);
    this.#commit();
    this.#database.close();
  }

  #commitSoon(): void {
    this.#nextCommit ??= setImmediate(() => this.#commit());
  }

  #commit(): void {
    const additions = this.#additions;
    this.#additions = [];
    this.#nextCommit = undefined;
    if (additions.length + this.#removals.size === 0 || this.#write(additions, this.#removals.size)) return;
    // Removing is what makes room, and on a full disk it works only in steps that fit into the journal.
    let step = this.#removals.size;
    while (step > 0 && this.#removals.size > 0) if (!this.#write([], step)) step >>= 1;
  }

  /** One transaction. False if it has failed. */
  #write(additions: readonly Addition[], maxRemovals: number): boolean {
    const removals = this.#removals.entries().take(maxRemovals).toArray();
    let results: Settlement[];
    try {
      results = inTransaction(this.#database, () => {
        for (const [id] of removals) {
          const row = this.#sql.remove.get(id);
          if (row) this.#space.change(row.address as string, -(row.size as number));
        }
        return additions.length > 0 ? this.#insert(additions) : [];
      });
    } catch (error) {
      this.#space.undo();
      for (const { done } of additions) done(noRoom(`the event store cannot write: ${messageOf(error)}`));
      return false;
    }
    this.#space.keep();
    for (const [id, done] of removals) {
      this.#removals.delete(id);
      done();
    }
    for (const [at, { done }] of additions.entries()) done(results[at] as Settlement);
    return true;
  }

  #insert(additions: readonly Addition[]): Settlement[] {
    const { bavail, bsize } = statfsSync(this.#directory);
    let freeOnDisk = bavail * bsize + (this.#sql.reusable.get()?.size as number);
    return additions.map(({ address, message, expiresAt }) => {
      const size = message.length + ROW_OVERHEAD;
      if (!this.#space.allows(address, size, freeOnDisk)) {
        return noRoom("the tenant's share of the event store is full: consume some events");
      }
      this.#sql.insert.run(address, expiresAt ?? null, message);
      this.#space.change(address, size);
      freeOnDisk -= size;
      return ACCEPTED;
    });
  }
}

function noRoom(description: string): Settlement {
  return rejected('amqp:resource-limit-exceeded', description);
}
