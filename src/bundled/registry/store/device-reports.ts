import { sql } from 'kysely';
import { deviceKey } from '../../../hono/identity.ts';
import { type DeviceNews, type DeviceReport, LEASE_MS, MAX_REPORT_ITEMS } from '../../../mailboxes/reports.ts';
import type { Session } from './session.ts';
import { databaseNow, tableOf } from './sql.ts';

/** In the place of a reporter's sequence number, while its connections are being ended. */
const LOST = -1;

/** Each group of columns is replaced only by a report in which the first of them is no older. */
const STATUS_COLUMNS = [
  ['seen_at'],
  ['disconnect_seen_at', 'disconnect_at', 'disconnect_reason'],
  ['refusal_at', 'refusal_reason'],
  ['login_at', 'login_type', 'login_proof'],
];

const NEWER_STATUS = Object.fromEntries(
  STATUS_COLUMNS.flatMap((group) =>
    group.map((name) => {
      const isNewer = `excluded.${group[0]} >= coalesce(device_status.${group[0]}, 0)`;
      return [name, sql.raw(`CASE WHEN ${isNewer} THEN excluded.${name} ELSE device_status.${name} END`)];
    }),
  ),
);

/** Stores what shards report. Each has rows of its own for connections, so it cannot undo another's. */
export class DeviceReports {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** False if earlier reports are missing, as after a failover, or the reporter was given up for lost. */
  add({ reporter: id, instance, sequence, devices }: DeviceReport): Promise<boolean> {
    const { db } = this.#session;
    return this.#writeFor(id, async () => {
      const row = await db.selectFrom('reporters').select('sequence').where('id', '=', id).executeTakeFirst();
      const last = row?.sequence ?? 0;
      if (last === LOST || sequence > last + 1) return false;
      const lease = { sequence: Math.max(sequence, last), reported_at: databaseNow(this.#session) };
      await db
        .insertInto('reporters')
        .values({ id, instance, ...lease })
        .onConflict((conflict) => conflict.column('id').doUpdateSet(lease))
        .execute();
      if (sequence > last) await this.#save(id, devices);
      return true;
    });
  }

  /** Ends some connections of a reporter whose lease has run out. False if there is none. */
  async sweep(): Promise<boolean> {
    const { db } = this.#session;
    const isOverdue = sql<boolean>`reported_at < ${databaseNow(this.#session)} - ${LEASE_MS}`;
    const found = await db.selectFrom('reporters').select('id').where(isOverdue).limit(1).executeTakeFirst();
    if (found === undefined) return false;
    const { id } = found;
    await this.#writeFor(id, async () => {
      const giveUp = db.updateTable('reporters').set({ sequence: LOST }).where('id', '=', id).where(isOverdue);
      const lost = await giveUp.returning('reported_at').executeTakeFirst();
      if (lost === undefined) return;
      const news = await this.#lostConnections(id, lost.reported_at);
      if (news.length > 0) await this.#save(id, news);
      else await db.deleteFrom('reporters').where('id', '=', id).execute();
    });
    return true;
  }

  #writeFor<Result>(reporter: number, work: () => Promise<Result>): Promise<Result> {
    return this.#session.write(work, { lock: `reporter/${reporter}` });
  }

  async #lostConnections(reporter: number, at: number): Promise<DeviceNews[]> {
    // A shard that has started over has reported the same connections again.
    const goesOn = sql<number>`(SELECT count(*) FROM connections AS other WHERE other.reporter != lost.reporter
      AND (other.tenant, other.device, other.connected_at) = (lost.tenant, lost.device, lost.connected_at))`;
    const rows = await this.#session.db
      .selectFrom('connections as lost')
      .select(['tenant', 'device', 'connected_at', goesOn.as('goesOn')])
      .where('reporter', '=', reporter)
      .limit(MAX_REPORT_ITEMS)
      .execute();
    return rows.map(({ tenant, device, connected_at: seenAt, goesOn }) => ({
      tenantId: tenant,
      deviceId: device,
      disconnect: goesOn > 0 ? undefined : { at, reason: 'adapter-lost', seenAt },
    }));
  }

  async #save(reporter: number, all: readonly DeviceNews[]): Promise<void> {
    const { db } = this.#session;
    const registered = await this.#registered(all);
    const changed = registered.filter(({ seenAt, disconnect, refusal }) => seenAt ?? disconnect ?? refusal);
    if (changed.length > 0) {
      await db
        .insertInto('device_status')
        .values(changed.map(statusRowOf))
        .onConflict((conflict) => conflict.columns(['tenant', 'device']).doUpdateSet(NEWER_STATUS))
        .execute();
    }
    const gone = all.filter(({ connection }) => connection === undefined);
    if (gone.length > 0) {
      await sql`DELETE FROM connections WHERE (tenant, device, reporter) IN
        (SELECT column1, column2, CAST(${reporter} AS bigint) FROM ${idsOf(gone)} AS gone)`.execute(db);
    }
    const connections = registered.flatMap(({ tenantId: tenant, deviceId: device, connection }) => {
      if (connection === undefined) return [];
      const { at: connected_at, address = null, via = null } = connection;
      return [{ tenant, device, reporter, connected_at, address, via }];
    });
    if (connections.length === 0) return;
    await db
      .insertInto('connections')
      .values(connections)
      .onConflict((conflict) =>
        conflict
          .columns(['tenant', 'device', 'reporter'])
          .doUpdateSet(({ ref }) => ({
            connected_at: ref('excluded.connected_at'),
            address: ref('excluded.address'),
            via: ref('excluded.via'),
          }))
          .whereRef('connections.connected_at', '!=', 'excluded.connected_at'),
      )
      .execute();
  }

  /** In the database's order, so that two reports never wait for each other's rows. */
  async #registered(all: readonly DeviceNews[]): Promise<DeviceNews[]> {
    if (all.length === 0) return [];
    const { db, database } = this.#session;
    // Without the lock, a device that is being removed could leave its rows behind.
    const lock = sql.raw(database.kind === 'postgres' ? 'FOR KEY SHARE OF devices' : '');
    const { rows } = await sql<{ tenant: string; id: string }>`SELECT tenant, id FROM ${idsOf(all)} AS given
      CROSS JOIN devices WHERE tenant = column1 AND id = column2 ORDER BY tenant, id ${lock}`.execute(db);
    const byKey = new Map(all.map((news) => [deviceKey(news), news]));
    const keys = new Set(rows.map(({ tenant, id }) => deviceKey({ tenantId: tenant, deviceId: id })));
    return Array.from(keys, (key) => byKey.get(key) as DeviceNews);
  }
}

function idsOf(all: readonly DeviceNews[]): ReturnType<typeof tableOf> {
  return tableOf(all.map(({ tenantId, deviceId }) => [tenantId, deviceId]));
}

function statusRowOf({ tenantId, deviceId, seenAt, disconnect, refusal, login }: DeviceNews) {
  // A time from a clock that is ahead would keep out all later reports.
  const past = (at: number | undefined): number | null => (at === undefined ? null : Math.min(at, Date.now()));
  return {
    tenant: tenantId,
    device: deviceId,
    seen_at: past(seenAt),
    disconnect_seen_at: past(disconnect?.seenAt),
    disconnect_at: past(disconnect?.at),
    disconnect_reason: disconnect?.reason ?? null,
    refusal_at: past(refusal?.at),
    refusal_reason: refusal?.reason ?? null,
    login_at: past(login?.at),
    login_type: login?.type ?? null,
    login_proof: login?.proof ?? null,
  };
}
