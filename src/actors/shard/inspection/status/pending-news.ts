import type { DeviceId } from '../../../../hono/model.ts';
import type { DeviceNews } from '../../../../mailboxes/reports.ts';
import { Shares } from '../../../../util/shares.ts';

/** Of devices that hold no place in the shard's memory otherwise. */
const MAX_CHARGED = 65_536;

export interface PendingEntry extends DeviceId {
  seenAt?: number | undefined;
  disconnect?: DeviceNews['disconnect'];
  refusal?: DeviceNews['refusal'];
  login?: DeviceNews['login'];
  /** It counts against its tenant's share. */
  isCharged?: boolean;
}

/** What has yet to be reported, merged into one entry for each device. */
export class PendingNews {
  size = 0;
  /** In the order of their turns. */
  readonly #tenants = new Map<string, Map<string, PendingEntry>>();
  readonly #shares: Shares;

  constructor(maxCharged = MAX_CHARGED) {
    this.#shares = new Shares(maxCharged);
  }

  /**
   * Undefined if the tenant has had its share. `isFree` is for a device that the registry takes for connected: its
   * end must not be lost, and there are no more of those than the shard has served at once.
   */
  entryOf({ tenantId, deviceId }: DeviceId, isFree: boolean): PendingEntry | undefined {
    const known = this.#tenants.get(tenantId)?.get(deviceId);
    if (known !== undefined || !(isFree || this.#shares.take(tenantId))) return known;
    this.size++;
    const devices = this.#tenants.getOrInsertComputed(tenantId, () => new Map());
    return devices.getOrInsert(deviceId, { tenantId, deviceId, isCharged: !isFree });
  }

  /** Tenants take turns, so that one's crowd delays no other's device. */
  take(count: number): PendingEntry[] {
    const taken: PendingEntry[] = [];
    for (const [tenantId, devices] of this.#tenants) {
      const turn = Math.ceil((count - taken.length) / this.#tenants.size);
      if (turn === 0) break;
      for (const entry of devices.values().take(turn)) {
        devices.delete(entry.deviceId);
        if (entry.isCharged) this.#shares.giveBack(tenantId);
        taken.push(entry);
      }
      this.#tenants.delete(tenantId);
      if (devices.size > 0) this.#tenants.set(tenantId, devices);
    }
    this.size -= taken.length;
    return taken;
  }
}
