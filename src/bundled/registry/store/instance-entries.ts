import type { RawBuilder } from 'kysely';
import { Batcher } from './batcher.ts';
import type { Schema } from './schema.ts';
import type { Session } from './session.ts';

const MAX_PER_TENANT = 2_000_000;
const SWEPT_PER_WRITE = 500;

type Entry = Schema['instance_entries'];

interface Edit {
  readonly kind: 'set' | 'remove';
  readonly entry: Entry;
}

/** The adapter instance at which each id is subscribed to commands. No entry is dropped to make room for another. */
export class InstanceEntriesTable {
  readonly #session: Session;
  readonly #maxPerTenant: number;
  readonly #writes = new Batcher<Edit, boolean>((tenant, edits) =>
    this.#session.write(() => this.#apply(tenant, edits), { lock: `instance-entries/${tenant}` }),
  );

  constructor(session: Session, maxPerTenant = MAX_PER_TENANT) {
    this.#session = session;
    this.#maxPerTenant = maxPerTenant;
  }

  async isEmpty(): Promise<boolean> {
    const counts = this.#session.db.selectFrom('instance_counts').select('tenant');
    return (await counts.limit(1).executeTakeFirst()) === undefined;
  }

  /** The instance of each of these ids that has one. */
  async instancesOf(tenant: string, ids: Iterable<string>): Promise<Map<string, string>> {
    return new Map((await this.#load(tenant, ids)).filter(isLive).map(({ device, instance }) => [device, instance]));
  }

  /** False if the tenant has too many entries. */
  set(tenant: string, device: string, instance: string, lifespanMs: number | undefined): Promise<boolean> {
    const expires_at = lifespanMs === undefined ? null : Math.min(Date.now() + lifespanMs, Number.MAX_SAFE_INTEGER);
    return this.#writes.add(tenant, { kind: 'set', entry: { tenant, device, instance, expires_at } });
  }

  /** False unless the entry names that instance. */
  remove(tenant: string, device: string, instance: string): Promise<boolean> {
    return this.#writes.add(tenant, { kind: 'remove', entry: { tenant, device, instance, expires_at: null } });
  }

  async #load(tenant: string, ids: Iterable<string>): Promise<Entry[]> {
    const all = this.#session.db.selectFrom('instance_entries').selectAll();
    return all.where(this.#among(tenant, ids)).execute();
  }

  #among(tenant: string, ids: Iterable<string>): RawBuilder<boolean> {
    return this.#session.keyIn(
      ['tenant', 'device'],
      Array.from(ids, (id) => [tenant, id]),
    );
  }

  /** Takes out the entries concerned and some that have expired, and puts back what remains of them. */
  async #apply(tenant: string, edits: readonly Edit[]): Promise<boolean[]> {
    const { db } = this.#session;
    const all = db.selectFrom('instance_entries').select('device').where('tenant', '=', tenant);
    const expired = await all.where('expires_at', '<=', Date.now()).limit(SWEPT_PER_WRITE).execute();
    const ids = [...expired, ...edits.map(({ entry }) => entry)].map(({ device }) => device);
    const concerned = db.deleteFrom('instance_entries').where(this.#among(tenant, ids));
    const taken = await concerned.returningAll().execute();
    const counted = db.deleteFrom('instance_counts').where('tenant', '=', tenant).returning('count');
    const others = ((await counted.executeTakeFirst())?.count ?? 0) - taken.length;
    const entries = new Map(taken.filter(isLive).map((entry) => [entry.device, entry]));
    const results = edits.map(({ kind, entry }) => {
      const { device, instance } = entry;
      if (kind === 'remove') return entries.get(device)?.instance === instance && entries.delete(device);
      const hasRoom = entries.has(device) || others + entries.size < this.#maxPerTenant;
      if (hasRoom) entries.set(device, entry);
      return hasRoom;
    });
    const count = others + entries.size;
    await this.#session.insert('instance_entries', [...entries.values()]);
    await this.#session.insert('instance_counts', count > 0 ? [{ tenant, count }] : []);
    return results;
  }
}

function isLive({ expires_at }: Entry): boolean {
  return expires_at === null || expires_at > Date.now();
}
