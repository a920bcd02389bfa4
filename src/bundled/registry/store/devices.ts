import { storedJson } from '../nesting.ts';
import { isEnabled, type StoredDevice } from '../records.ts';
import type { ChangeLog } from './changes.ts';
import { statusTime, statusWith } from './device-status.ts';
import type { LimitsTable } from './limits.ts';
import { recordOf, type Sql } from './schema.ts';

/** The event that is still owed for an auto-provisioned device. */
export interface PendingEvent {
  readonly gatewayId: string | undefined;
}

export class DevicesTable {
  readonly #sql: Sql;
  readonly #changes: ChangeLog;
  readonly #limits: LimitsTable;

  constructor(sql: Sql, changes: ChangeLog, limits: LimitsTable) {
    this.#sql = sql;
    this.#changes = changes;
    this.#limits = limits;
  }

  get(tenantId: string, id: string): StoredDevice | undefined {
    return recordOf(this.#row(tenantId, id));
  }

  count(tenantId: string): number {
    return (this.#sql('SELECT count FROM device_counts WHERE tenant = ?').get(tenantId)?.count as number) ?? 0;
  }

  /** In the order of their ids, one at a time. */
  *all(tenantId: string): Generator<[id: string, device: StoredDevice]> {
    for (const row of this.#sql('SELECT id, data FROM devices WHERE tenant = ? ORDER BY id').iterate(tenantId)) {
      yield [row.id as string, recordOf(row) as StoredDevice];
    }
  }

  /** The device's `via`, and the members of its `viaGroups`. */
  gatewaysOf(tenantId: string, { via = [], viaGroups = [] }: StoredDevice): string[] {
    const members = this.#sql('SELECT device FROM group_members WHERE tenant = ? AND name = ?');
    const fromGroups = viaGroups.flatMap((group) => members.all(tenantId, group).map(({ device }) => device as string));
    return [...new Set([...via, ...fromGroups])];
  }

  /** The `status` of `device` is ignored: the registry keeps its own. */
  put(tenantId: string, id: string, { status: _, ...device }: StoredDevice): void {
    const row = this.#row(tenantId, id);
    const before = recordOf<StoredDevice>(row);
    if (before === undefined) {
      this.#limits.require(tenantId, 'max-devices', this.#addToCount(tenantId, 1));
    } else {
      if (row?.data === storedJson({ ...device, status: before.status })) return;
      this.#unindex(tenantId, id, before);
    }
    const status = before ? statusWith(before, { updated: statusTime() }) : { created: statusTime() };
    this.#write(tenantId, id, { ...device, status });
    this.#index(tenantId, id, device);
    this.#log(tenantId, id, before ? 'UPDATE' : 'CREATE', isEnabled(device));
  }

  markProvisioned(tenantId: string, id: string, event: PendingEvent | undefined): void {
    this.#setFlag(tenantId, id, 'auto-provisioned');
    if (event) this.#sql('INSERT INTO pending_events VALUES (?, ?, ?)').run(tenantId, id, event.gatewayId ?? null);
  }

  pendingEvent(tenantId: string, id: string): PendingEvent | undefined {
    const row = this.#sql('SELECT gateway FROM pending_events WHERE tenant = ? AND device = ?').get(tenantId, id);
    return row && { gatewayId: (row.gateway as string | null) ?? undefined };
  }

  markEventSent(tenantId: string, id: string): void {
    const { changes } = this.#sql('DELETE FROM pending_events WHERE tenant = ? AND device = ?').run(tenantId, id);
    if (changes > 0) this.#setFlag(tenantId, id, 'auto-provisioning-notification-sent');
  }

  /** With its credentials. */
  remove(tenantId: string, id: string): void {
    this.#removeRange(tenantId, id, id);
    this.#log(tenantId, id, 'DELETE', false);
  }

  /** Removes up to `count` devices with their credentials. Returns true, and logs that, once none are left. */
  removeSome(tenantId: string, count: number): boolean {
    // Credentials can be stored without their device.
    const { last } = this.#sql(
      `SELECT min(id) AS last FROM (
         SELECT (SELECT id FROM devices WHERE tenant = ?1 ORDER BY id LIMIT 1 OFFSET ?2) AS id
         UNION ALL SELECT (SELECT device FROM credentials WHERE tenant = ?1 ORDER BY device LIMIT 1 OFFSET ?2))`,
    ).get(tenantId, count - 1) as { last: string | null };
    // SQLite sorts any blob after all text.
    this.#removeRange(tenantId, '', last ?? Uint8Array.of(0));
    if (last === null) this.#changes.add({ type: 'all-devices-of-tenant-deleted-v1', 'tenant-id': tenantId });
    return last === null;
  }

  #removeRange(tenantId: string, first: string, last: string | Uint8Array): void {
    const range = [tenantId, first, last];
    const rows = this.#sql('DELETE FROM devices WHERE tenant = ? AND id BETWEEN ? AND ? RETURNING *').all(...range);
    for (const row of rows) this.#unindex(tenantId, row.id as string, recordOf(row) as StoredDevice);
    for (const table of ['credentials', 'pending_events']) {
      this.#sql(`DELETE FROM ${table} WHERE tenant = ? AND device BETWEEN ? AND ?`).run(...range);
    }
    if (this.#addToCount(tenantId, -rows.length) === 0) {
      this.#sql('DELETE FROM device_counts WHERE tenant = ?').run(tenantId);
    }
  }

  #row(tenantId: string, id: string): Record<string, unknown> | undefined {
    return this.#sql('SELECT data FROM devices WHERE tenant = ? AND id = ?').get(tenantId, id);
  }

  #write(tenantId: string, id: string, device: StoredDevice): void {
    this.#sql('INSERT OR REPLACE INTO devices VALUES (?, ?, ?)').run(tenantId, id, storedJson(device));
  }

  #setFlag(tenantId: string, id: string, flag: string): void {
    const device = this.get(tenantId, id) as StoredDevice;
    this.#write(tenantId, id, { ...device, status: statusWith(device, { [flag]: true }) });
  }

  #addToCount(tenantId: string, added: number): number {
    const count = this.count(tenantId) + added;
    this.#sql('INSERT OR REPLACE INTO device_counts VALUES (?, ?)').run(tenantId, count);
    return count;
  }

  #index(tenantId: string, id: string, { via = [], memberOf = [] }: StoredDevice): void {
    for (const group of memberOf) {
      this.#sql('INSERT OR IGNORE INTO group_members VALUES (?, ?, ?)').run(tenantId, group, id);
    }
    for (const gateway of via) {
      this.#sql('INSERT INTO via_counts VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET count = count + 1').run(
        tenantId,
        gateway,
      );
    }
  }

  #unindex(tenantId: string, id: string, { via = [], memberOf = [] }: StoredDevice): void {
    for (const group of memberOf) {
      this.#sql('DELETE FROM group_members WHERE tenant = ? AND name = ? AND device = ?').run(tenantId, group, id);
    }
    for (const gateway of via) {
      const key = [tenantId, gateway];
      const lowered = this.#sql(
        'UPDATE via_counts SET count = count - 1 WHERE tenant = ? AND gateway = ? AND count > 1',
      );
      if (lowered.run(...key).changes > 0) continue;
      this.#sql('DELETE FROM via_counts WHERE tenant = ? AND gateway = ?').run(...key);
    }
  }

  #log(tenantId: string, id: string, change: 'CREATE' | 'UPDATE' | 'DELETE', enabled: boolean): void {
    this.#changes.add(
      { type: 'device-change-v1', 'tenant-id': tenantId, 'device-id': id, change, enabled },
      change === 'CREATE',
    );
  }
}
