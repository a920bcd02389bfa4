import type { CloseRecord } from './status.ts';

const MAX_RECORDS = 500;

/** The records of one tenant, or of one client. */
interface Group {
  readonly name: string;
  size: number;
}

interface Entry {
  readonly key: string;
  readonly tenant: Group;
  readonly client: Group;
  record: CloseRecord;
}

/** An actor's latest refusals and disconnects. Repeats are one record, and nobody's flood pushes out another's. */
export class RecentCloses {
  /** Oldest first. */
  readonly #entries = new Map<string, Entry>();
  readonly #groups = new Map<string, Group>();

  get all(): CloseRecord[] {
    return Array.from(this.#entries.values(), ({ record }) => record);
  }

  add(record: CloseRecord): void {
    const key = repeatKey(record);
    const known = this.#entries.get(key);
    if (known !== undefined) {
      known.record = folded(known.record, record);
      this.#entries.delete(key);
      this.#entries.set(key, known);
      return;
    }
    // Those without a tenant are kept apart by reason, so that a scanner does not push out a misspelt login.
    const tenant = this.#join(record.tenantId ?? record.reason);
    this.#entries.set(key, { key, record, tenant, client: this.#join(clientOf(record)) });
    if (this.#entries.size > MAX_RECORDS) this.#makeRoom();
  }

  #join(name: string): Group {
    const group = this.#groups.getOrInsert(name, { name, size: 0 });
    group.size++;
    return group;
  }

  /** In the tenant that has the most records, the client that has the most loses its oldest. */
  #makeRoom(): void {
    const { key, tenant, client } = this.#entries
      .values()
      .reduce((most, entry) =>
        (entry.tenant.size - most.tenant.size || entry.client.size - most.client.size) > 0 ? entry : most,
      );
    this.#entries.delete(key);
    for (const group of [tenant, client]) if (--group.size === 0) this.#groups.delete(group.name);
  }
}

/** Joins the repeats that different shards or instances have seen. Newest first. */
export function foldRepeats<Row extends CloseRecord>(records: readonly Row[]): Row[] {
  const repeats = Map.groupBy(
    records.toSorted((a, b) => b.at - a.at),
    repeatKey,
  );
  return Array.from(repeats.values(), (same) => same.reduce((newer, older) => folded(older, newer)));
}

function folded<Row extends CloseRecord>(older: Row, newer: Row): Row {
  return { ...newer, firstAt: Math.min(older.firstAt, newer.firstAt), count: older.count + newer.count };
}

function repeatKey(record: CloseRecord): string {
  const { kind, reason, detail, deviceId, authId, topic, command } = record;
  return [clientOf(record), kind, reason, detail, deviceId, authId, topic, command].join('\0');
}

/** Not by its port or client id: each attempt may have new ones. */
function clientOf({ tenantId, claimedTenant, gatewayId, deviceId, authId, subject, address }: CloseRecord): string {
  const name = gatewayId ?? deviceId ?? authId ?? subject ?? address?.replace(/:\d+$/, '');
  return `${tenantId ?? claimedTenant}\0${name}`;
}
