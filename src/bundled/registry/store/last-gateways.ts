import { sql } from 'kysely';
import { Batcher } from './batcher.ts';
import type { Schema } from './schema.ts';
import type { Session } from './session.ts';

type LastGateway = Schema['last_gateways'];

/** The gateway that last acted for each device. Only registered ids are stored, which bounds the table. */
export class LastGatewaysTable {
  readonly #session: Session;
  readonly #writes = new Batcher<LastGateway, boolean>((tenant, rows) =>
    this.#session.write(() => this.#save(tenant, rows), { lock: `last-gateways/${tenant}` }),
  );

  constructor(session: Session) {
    this.#session = session;
  }

  /** The last gateway of each of these devices that has one. */
  async of(tenant: string, devices: readonly string[]): Promise<Map<string, LastGateway>> {
    const rows = await this.#session.rowsOf(
      'last_gateways',
      ['tenant', 'device'],
      devices.map((id) => [tenant, id]),
    );
    return new Map(rows.map((row) => [row.device, row]));
  }

  /** False unless both are registered. */
  set(tenant: string, device: string, gateway: string): Promise<boolean> {
    return this.#writes.add(tenant, { tenant, device, gateway, set_at: Date.now() });
  }

  async #save(tenant: string, rows: readonly LastGateway[]): Promise<boolean[]> {
    const { db, database } = this.#session;
    const keys = rows.flatMap(({ device, gateway }) => [device, gateway]).map((id) => [tenant, id]);
    const devices = db
      .selectFrom('devices')
      .select('id')
      .where(this.#session.keyIn(['tenant', 'id'], keys));
    // Without the lock, a device that is being removed could leave its row behind.
    const found = await (database.kind === 'postgres' ? devices.orderBy('id').forKeyShare() : devices).execute();
    const registered = new Set(found.map(({ id }) => id));
    const isRegistered = ({ device, gateway }: LastGateway): boolean =>
      registered.has(device) && registered.has(gateway);
    const latest = new Map(rows.filter(isRegistered).map((row) => [row.device, row]));
    if (latest.size > 0) {
      const given = { gateway: sql<string>`excluded.gateway`, set_at: sql<number>`excluded.set_at` };
      await db
        .insertInto('last_gateways')
        .values([...latest.values()])
        .onConflict((conflict) => conflict.columns(['tenant', 'device']).doUpdateSet(given))
        .execute();
    }
    return rows.map(isRegistered);
  }
}
