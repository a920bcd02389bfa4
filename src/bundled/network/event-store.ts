import { join } from 'node:path';
import type { DatabaseSync, StatementSync } from 'node:sqlite';
import { ACCEPTED, rejected, type Settlement } from '../../amqp/outcome.ts';
import { messageOf } from '../../hono/failure.ts';
import { inTransaction, openDatabase } from '../database.ts';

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

interface EventChange {
  /** Returns by how many bytes the store has grown, or undefined if there was no room. */
  apply(room: number): number | undefined;
  done(result: Settlement): void;
}

/** Events on disk. All changes of one turn share one commit, and nobody hears of a change before that. */
export class EventStore {
  readonly #database: DatabaseSync;
  readonly #capacity: number;
  readonly #sql: Record<'insert' | 'next' | 'remove' | 'expired', StatementSync>;
  readonly #sweeper: NodeJS.Timeout;
  #pending: EventChange[] = [];
  #storedBytes: number;

  constructor(dataDirectory: string, capacity = MAX_STORED_BYTES) {
    const database = openDatabase(join(dataDirectory, 'events.sqlite'), {
      migrations: MIGRATIONS,
      lockTimeoutMs: LOCK_TIMEOUT_MS,
      pragmas: 'PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL',
      whenLocked: 'another sandbox is using it. Stop that one, or give this one its own --data-dir and ports',
    });
    const size = `length(message) + ${ROW_OVERHEAD}`;
    this.#database = database;
    this.#capacity = capacity;
    this.#storedBytes = database.prepare(`SELECT total(${size}) AS size FROM events`).get()?.size as number;
    this.#sql = {
      insert: database.prepare('INSERT INTO events (address, expires_at, message) VALUES (?, ?, ?)'),
      next: database.prepare(
        'SELECT id, message FROM events WHERE address = ? AND id > ? AND coalesce(expires_at > ?, 1) ORDER BY id LIMIT 1',
      ),
      remove: database.prepare(`DELETE FROM events WHERE id = ? RETURNING ${size} AS size`),
      expired: database.prepare(`SELECT id FROM events WHERE expires_at <= ? LIMIT ${MAX_SWEPT_AT_ONCE}`),
    };
    this.#sweeper = setInterval(() => {
      for (const { id } of this.#sql.expired.all(Date.now())) this.remove(id as number, () => {});
    }, SWEEP_INTERVAL_MS);
  }

  add(address: string, message: Uint8Array, expiresAt: number | undefined, done: EventChange['done']): void {
    const size = message.length + ROW_OVERHEAD;
    this.#schedule({
      done,
      apply: (room) => {
        if (size > room) return undefined;
        this.#sql.insert.run(address, expiresAt ?? null, message);
        return size;
      },
    });
  }

  remove(id: number, done: EventChange['done']): void {
    this.#schedule({ done, apply: () => -((this.#sql.remove.get(id)?.size as number | undefined) ?? 0) });
  }

  /** The oldest event after `id` that has not expired. */
  after(address: string, id: number): StoredEvent | undefined {
    return this.#sql.next.get(address, id, Date.now()) as StoredEvent | undefined;
  }

  close(): void {
    clearInterval(this.#sweeper);
    this.#commit();
    this.#database.close();
  }

  #schedule(change: EventChange): void {
    if (this.#pending.push(change) === 1) setImmediate(() => this.#commit());
  }

  #commit(): void {
    const changes = this.#pending;
    if (changes.length === 0) return;
    this.#pending = [];
    let stored = this.#storedBytes;
    let results: Settlement[];
    try {
      results = inTransaction(this.#database, () =>
        changes.map((change) => {
          const growth = change.apply(this.#capacity - stored);
          stored += growth ?? 0;
          return growth === undefined ? noRoom('the event store is full: consume some events') : ACCEPTED;
        }),
      );
      this.#storedBytes = stored;
    } catch (error) {
      results = changes.map(() => noRoom(`the event store cannot write: ${messageOf(error)}`));
    }
    for (const [at, change] of changes.entries()) change.done(results[at] as Settlement);
  }
}

function noRoom(description: string): Settlement {
  return rejected('amqp:resource-limit-exceeded', description);
}
