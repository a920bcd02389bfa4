import type { RawBuilder } from 'kysely';
import { Batcher } from './batcher.ts';
import type { Schema } from './schema.ts';
import { commandsLock, type Session } from './session.ts';

const MAX_PER_TENANT = 2_000_000;
const SWEPT_PER_WRITE = 500;

type Entry = Schema['instance_entries'];

export interface EntryEdit {
  /** `late` gives way to an entry whose `since` is greater. `remove` needs the entry to name the instance. */
  readonly change: 'set' | 'late' | 'remove';
  readonly device: string;
  readonly instance: string;
  /** When the subscription was made. It tells the connections of one instance apart. */
  readonly since: number;
  /** When it happened, on this process's clock. It gives way to a subscription that was made while it waited. */
  readonly at?: number | undefined;
  readonly lifespanMs?: number | undefined;
}

export interface EditResult {
  readonly isDone: boolean;
  /** The instance that has the entry now. After a `set` there is none only if the tenant has too many entries. */
  readonly holder: string | undefined;
}

/** The adapter instance at which each id is subscribed to commands. No entry is dropped to make room for another. */
export class InstanceEntriesTable {
  readonly #session: Session;
  readonly #maxPerTenant: number;
  readonly #writes = new Batcher<EntryEdit, EditResult>((tenant, edits) =>
    this.#session.write(() => this.edit(tenant, edits), { lock: commandsLock(tenant) }),
  );

  constructor(session: Session, maxPerTenant = MAX_PER_TENANT) {
    this.#session = session;
    this.#maxPerTenant = maxPerTenant;
  }

  async isEmpty(): Promise<boolean> {
    const counts = this.#session.db.selectFrom('instance_counts').select('tenant');
    return (await counts.limit(1).executeTakeFirst()) === undefined;
  }

  /** The entry of each of these ids that has one. */
  async of(tenant: string, ids: Iterable<string>): Promise<Map<string, Entry>> {
    const rows = await this.#session.rowsOf(
      'instance_entries',
      ['tenant', 'device'],
      Array.from(ids, (id) => [tenant, id]),
    );
    return new Map(rows.filter(isLive).map((entry) => [entry.device, entry]));
  }

  /** False if the tenant has too many entries. */
  async set(tenant: string, device: string, instance: string, lifespanMs: number | undefined): Promise<boolean> {
    return (await this.#writes.add(tenant, { change: 'set', device, instance, since: 0, lifespanMs })).isDone;
  }

  /** False unless the entry names that instance. */
  async remove(tenant: string, device: string, instance: string): Promise<boolean> {
    return (await this.#writes.add(tenant, { change: 'remove', device, instance, since: 0 })).isDone;
  }

  #among(tenant: string, ids: Iterable<string>): RawBuilder<boolean> {
    return this.#session.keyIn(
      ['tenant', 'device'],
      Array.from(ids, (id) => [tenant, id]),
    );
  }

  /** Within a write that has the `commandsLock`. It takes out the entries concerned and some expired ones, and puts back what remains. */
  async edit(tenant: string, edits: readonly EntryEdit[]): Promise<EditResult[]> {
    const { db } = this.#session;
    const all = db.selectFrom('instance_entries').select('device').where('tenant', '=', tenant);
    const expired = await all.where('expires_at', '<=', Date.now()).limit(SWEPT_PER_WRITE).execute();
    const ids = [...expired, ...edits].map(({ device }) => device);
    const concerned = db.deleteFrom('instance_entries').where(this.#among(tenant, ids));
    const taken = await concerned.returningAll().execute();
    const counted = db.deleteFrom('instance_counts').where('tenant', '=', tenant).returning('count');
    const others = ((await counted.executeTakeFirst())?.count ?? 0) - taken.length;
    const entries = new Map(taken.filter(isLive).map((entry) => [entry.device, entry]));
    const apply = (edit: EntryEdit): boolean => {
      const { change, device, instance, since, lifespanMs } = edit;
      const known = entries.get(device);
      if (known && isOvertaken(edit, known)) return false;
      if (change === 'remove') return known?.instance === instance && entries.delete(device);
      if (known ? change === 'late' && known.since >= since : others + entries.size >= this.#maxPerTenant) return false;
      const expires_at = lifespanMs === undefined ? null : Math.min(Date.now() + lifespanMs, Number.MAX_SAFE_INTEGER);
      entries.set(device, { tenant, device, instance, since, expires_at });
      return true;
    };
    const results = edits.map((edit) => ({ isDone: apply(edit), holder: entries.get(edit.device)?.instance }));
    const count = others + entries.size;
    await this.#session.insert('instance_entries', [...entries.values()]);
    await this.#session.insert('instance_counts', count > 0 ? [{ tenant, count }] : []);
    return results;
  }
}

/** By way of another registry. A time that is still to come is from a clock that is ahead, and proves nothing. */
function isOvertaken({ since, at = Number.POSITIVE_INFINITY }: EntryEdit, known: Entry): boolean {
  return known.since > Math.max(since, at) && known.since <= Date.now();
}

function isLive({ expires_at }: Entry): boolean {
  return expires_at === null || expires_at > Date.now();
}
