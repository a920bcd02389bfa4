import { storedJson } from '../nesting.ts';
import { isEnabled, type StoredDevice } from '../records.ts';
import type { ChangeLog } from './changes.ts';
import { recordOf, type Sql } from './schema.ts';

export class DevicesTable {
  readonly #sql: Sql;
  readonly #changes: ChangeLog;

  constructor(sql: Sql, changes: ChangeLog) {
    this.#sql = sql;
    this.#changes = changes;
  }

  get(tenantId: string, id: string): StoredDevice | undefined {
    return recordOf(this.#row(tenantId, id));
  }

  count(tenantId: string): number {
    return this.#sql('SELECT count(*) AS count FROM devices WHERE tenant = ?').get(tenantId)?.count as number;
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

  put(tenantId: string, id: string, device: StoredDevice): void {
    const before = this.#row(tenantId, id);
    const data = storedJson(device);
    if (before?.data === data) return;
    this.#sql('INSERT OR REPLACE INTO devices VALUES (?, ?, ?)').run(tenantId, id, data);
    this.#leaveGroups(tenantId, id, recordOf(before));
    for (const group of device.memberOf ?? []) {
      this.#sql('INSERT OR IGNORE INTO group_members VALUES (?, ?, ?)').run(tenantId, group, id);
    }
    this.#log(tenantId, id, before ? 'UPDATE' : 'CREATE', isEnabled(device));
  }

  /** With its credentials. */
  remove(tenantId: string, id: string): void {
    this.#leaveGroups(tenantId, id, this.get(tenantId, id));
    this.#sql('DELETE FROM devices WHERE tenant = ? AND id = ?').run(tenantId, id);
    this.#sql('DELETE FROM credentials WHERE tenant = ? AND device = ?').run(tenantId, id);
    this.#log(tenantId, id, 'DELETE', false);
  }

  #row(tenantId: string, id: string): Record<string, unknown> | undefined {
    return this.#sql('SELECT data FROM devices WHERE tenant = ? AND id = ?').get(tenantId, id);
  }

  #leaveGroups(tenantId: string, id: string, device: StoredDevice | undefined): void {
    for (const group of device?.memberOf ?? []) {
      this.#sql('DELETE FROM group_members WHERE tenant = ? AND name = ? AND device = ?').run(tenantId, group, id);
    }
  }

  #log(tenantId: string, id: string, change: 'CREATE' | 'UPDATE' | 'DELETE', enabled: boolean): void {
    this.#changes.add(
      { type: 'device-change-v1', 'tenant-id': tenantId, 'device-id': id, change, enabled },
      change === 'CREATE',
    );
  }
}
