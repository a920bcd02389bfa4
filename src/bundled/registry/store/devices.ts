import type { Credential, StoredDevice } from '../records.ts';
import type { ChangeLog } from './changes.ts';
import { chunksOf } from './chunks.ts';
import { credentialOf, DeviceBatch, deviceOf } from './device-batch.ts';
import { loadDevices, reindex, saveDevices } from './device-rows.ts';
import type { LimitsTable } from './limits.ts';
import { tablesWhere } from './schema.ts';
import type { Finder, Session } from './session.ts';

const PAGE_SIZE = 500;

/** The event that is still owed for an auto-provisioned device. */
export interface PendingEvent {
  readonly gatewayId: string | undefined;
}

export type ListedDevice = [id: string, device: StoredDevice, credentials: Credential[]];

export class DevicesTable {
  readonly #session: Session;
  readonly #changes: ChangeLog;
  readonly #limits: LimitsTable;
  readonly #find: Finder<'devices'>;
  readonly #findEvent: Finder<'pending_events'>;

  constructor(session: Session, changes: ChangeLog, limits: LimitsTable) {
    this.#session = session;
    this.#changes = changes;
    this.#limits = limits;
    this.#find = session.finder('devices', ['tenant', 'id']);
    this.#findEvent = session.finder('pending_events', ['tenant', 'device']);
  }

  async get(tenant: string, id: string): Promise<StoredDevice | undefined> {
    return deviceOf((await this.#find(tenant, id))?.data);
  }

  async count(tenant: string): Promise<number> {
    const counts = this.#session.db.selectFrom('device_counts').select('count');
    return (await counts.where('tenant', '=', tenant).executeTakeFirst())?.count ?? 0;
  }

  /** In the order of their ids, a page at a time. */
  async *all(tenant: string): AsyncGenerator<ListedDevice> {
    const devices = this.#session.db.selectFrom('devices').select('id').where('tenant', '=', tenant).orderBy('id');
    for (let after: string | undefined = ''; after !== undefined; ) {
      const ids: string[] = (await devices.where('id', '>', after).limit(PAGE_SIZE).execute()).map(({ id }) => id);
      for (const [id, { data, credentials }] of await loadDevices(this.#session, tenant, ids)) {
        if (data !== undefined) yield [id, deviceOf(data) as StoredDevice, credentials.map(credentialOf)];
      }
      after = ids[PAGE_SIZE - 1];
    }
  }

  /** The device's `via`, and the members of its `viaGroups`. */
  async gatewaysOf(tenant: string, { via = [], viaGroups = [] }: StoredDevice): Promise<string[]> {
    const gateways = new Set(via);
    for (const groups of chunksOf(viaGroups)) {
      const members = this.#session.db.selectFrom('group_members').select('device').where('tenant', '=', tenant);
      const rows = await members.where('name', 'in', groups).orderBy('name').orderBy('device').execute();
      for (const { device } of rows) gateways.add(device);
    }
    return [...gateways];
  }

  /** Lets `work` read and change these devices and their credentials. */
  edit<Result>(tenant: string, ids: Iterable<string>, work: (batch: DeviceBatch) => Result): Promise<Awaited<Result>> {
    const edit = async (): Promise<Awaited<Result>> => {
      const stored = await loadDevices(this.#session, tenant, ids);
      const [count, limits] = [await this.count(tenant), await this.#limits.of(tenant)];
      const batch = new DeviceBatch(tenant, stored, count, limits, this.#changes);
      const result = await work(batch);
      await saveDevices(this.#session, tenant, batch.changes);
      return result;
    };
    return this.#session.write(edit, { tenant });
  }

  put(tenant: string, id: string, device: StoredDevice): Promise<void> {
    return this.edit(tenant, [id], (batch) => batch.put(id, device));
  }

  /** Within a write. */
  async addPendingEvent(tenant: string, device: string, { gatewayId }: PendingEvent): Promise<void> {
    await this.#session.insert('pending_events', [{ tenant, device, gateway: gatewayId ?? null }]);
  }

  async pendingEvent(tenant: string, id: string): Promise<PendingEvent | undefined> {
    const row = await this.#findEvent(tenant, id);
    return row && { gatewayId: row.gateway ?? undefined };
  }

  markEventSent(tenant: string, id: string): Promise<void> {
    return this.edit(tenant, [id], async (batch) => {
      const event = this.#session.db.deleteFrom('pending_events').where('tenant', '=', tenant).where('device', '=', id);
      if ((await event.executeTakeFirst()).numDeletedRows > 0) batch.setFlag(id, 'auto-provisioning-notification-sent');
    });
  }

  /** With its credentials, and all else that goes with a device. */
  remove(tenant: string, id: string): Promise<void> {
    const remove = async (): Promise<void> => {
      await this.#removeRange(tenant, id, id);
      const change = 'DELETE';
      this.#changes.add({ type: 'device-change-v1', 'tenant-id': tenant, 'device-id': id, change, enabled: false });
    };
    return this.#session.write(remove, { tenant });
  }

  /** Within a write, removes up to `count` devices after that id. Returns the last id, or undefined if none are left. */
  async removeSome(tenant: string, after: string, count: number): Promise<string | undefined> {
    const { db } = this.#session;
    const devices = db.selectFrom('devices').select('id').where('tenant', '=', tenant).where('id', '>', after);
    // Credentials can be stored without their device.
    const owners = db
      .selectFrom('credentials')
      .select('device')
      .where('tenant', '=', tenant)
      .where('device', '>', after);
    const ends = [
      (
        await devices
          .orderBy('id')
          .limit(1)
          .offset(count - 1)
          .executeTakeFirst()
      )?.id,
      (
        await owners
          .orderBy('device')
          .limit(1)
          .offset(count - 1)
          .executeTakeFirst()
      )?.device,
    ];
    const [last] = ends.filter((id) => id !== undefined).sort((a, b) => Buffer.from(a).compare(Buffer.from(b)));
    // The last step also takes those that were added behind the earlier ones.
    await this.#removeRange(tenant, last === undefined ? '' : after, last);
    if (last === undefined) this.#changes.add({ type: 'all-devices-of-tenant-deleted-v1', 'tenant-id': tenant });
    return last;
  }

  async #removeRange(tenant: string, first: string, last: string | undefined): Promise<void> {
    const { db } = this.#session;
    const devices = db.deleteFrom('devices').where('tenant', '=', tenant).where('id', '>=', first);
    const removed = await (last === undefined ? devices : devices.where('id', '<=', last)).returningAll().execute();
    const rowsOf = (data?: string) => ({ data, credentials: [] });
    const changes = removed.map(({ id, data }) => ({ id, before: rowsOf(data), after: rowsOf() }));
    await reindex(this.#session, tenant, changes);
    for (const table of tablesWhere(({ goesWith }) => goesWith === 'device')) {
      const rows = db.deleteFrom(table).where('tenant', '=', tenant).where('device', '>=', first);
      await (last === undefined ? rows : rows.where('device', '<=', last)).execute();
    }
  }
}
