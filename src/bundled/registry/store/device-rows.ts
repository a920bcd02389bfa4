// Reads and writes the rows of many devices at once, with the tables that index them.
import { sql } from 'kysely';
import { quoted, RegistryError } from '../registry-error.ts';
import { chunksOf } from './chunks.ts';
import { type CredentialRow, type DeviceChange, type DeviceRows, deviceOf, loginKey } from './device-batch.ts';
import type { Session } from './session.ts';

const INDEXED = /"(via|memberOf)"/;

export class AuthIdTaken extends RegistryError {
  /** The device that cannot have it. */
  readonly deviceId: string;

  constructor({ device, auth_id }: CredentialRow, owner: string) {
    super(409, `The auth-id ${quoted(auth_id)} belongs to device ${quoted(owner)}`);
    this.deviceId = device;
  }
}

/** Has an entry for each id. */
export async function loadDevices(
  session: Session,
  tenant: string,
  ids: Iterable<string>,
): Promise<Map<string, DeviceRows>> {
  const { db } = session;
  const loaded = new Map<string, DeviceRows>();
  for (const chunk of chunksOf(new Set(ids))) {
    const keys = chunk.map((id) => [tenant, id]);
    const devices = db
      .selectFrom('devices')
      .select(['id', 'data'])
      .where(session.keyIn(['tenant', 'id'], keys));
    const data = new Map((await devices.execute()).map((row) => [row.id, row.data]));
    const logins = db
      .selectFrom('credentials')
      .selectAll()
      .where(session.keyIn(['tenant', 'device'], keys));
    const rows = await logins.orderBy('device').orderBy('type').orderBy('auth_id').execute();
    const credentials = Map.groupBy(rows, ({ device }) => device);
    for (const id of chunk) {
      const stored = id.toWellFormed();
      loaded.set(id, { data: data.get(stored), credentials: credentials.get(stored) ?? [] });
    }
  }
  return loaded;
}

export async function saveDevices(session: Session, tenant: string, changes: readonly DeviceChange[]): Promise<void> {
  const written = changes.filter(({ before, after }) => before.data !== after.data);
  for (const chunk of chunksOf(written)) {
    await session.db
      .insertInto('devices')
      .values(chunk.map(({ id, after }) => ({ tenant, id, data: after.data as string })))
      .onConflict((conflict) => conflict.columns(['tenant', 'id']).doUpdateSet({ data: sql`excluded.data` }))
      .execute();
  }
  await reindex(session, tenant, written);
  const withNewLogins = changes.filter(({ before, after }) => before.credentials !== after.credentials);
  await saveCredentials(session, tenant, withNewLogins);
}

/** Brings the tenant's count, gateways and groups in line with devices that were added, changed or removed. */
export async function reindex(session: Session, tenant: string, changes: readonly DeviceChange[]): Promise<void> {
  let added = 0;
  const gateways = new Map<string, number>();
  const [left, joined] = [[], []] as [Membership[], Membership[]];
  for (const { id, before, after } of changes) {
    for (const [{ data }, step, memberships] of [
      [before, -1, left],
      [after, 1, joined],
    ] as const) {
      if (data === undefined) continue;
      added += step;
      const { via = [], memberOf = [] } = (INDEXED.test(data) && deviceOf(data)) || {};
      for (const gateway of via.map(asStored)) gateways.set(gateway, (gateways.get(gateway) ?? 0) + step);
      for (const name of new Set(memberOf.map(asStored))) memberships.push({ tenant, name, device: id });
    }
  }
  await addToCount(session, tenant, added);
  await addToGateways(session, tenant, gateways);
  for (const chunk of chunksOf(left)) {
    const keys = chunk.map(({ name, device }) => [tenant, name, device]);
    await session.db
      .deleteFrom('group_members')
      .where(session.keyIn(['tenant', 'name', 'device'], keys))
      .execute();
  }
  await session.insert('group_members', joined);
}

interface Membership {
  readonly tenant: string;
  readonly name: string;
  readonly device: string;
}

/** UTF-8 has no half of a surrogate pair, so two names that differ only in those are one. */
function asStored(name: string): string {
  return name.toWellFormed();
}

async function addToCount({ db }: Session, tenant: string, added: number): Promise<void> {
  if (added === 0) return;
  await db
    .insertInto('device_counts')
    .values({ tenant, count: added })
    .onConflict((conflict) =>
      conflict.column('tenant').doUpdateSet({ count: sql`device_counts.count + excluded.count` }),
    )
    .execute();
  if (added < 0) await db.deleteFrom('device_counts').where('tenant', '=', tenant).where('count', '<=', 0).execute();
}

async function addToGateways({ db }: Session, tenant: string, added: ReadonlyMap<string, number>): Promise<void> {
  for (const chunk of chunksOf(added.entries().filter(([, count]) => count !== 0))) {
    const sum = { count: sql<number>`via_counts.count + excluded.count` };
    await db
      .insertInto('via_counts')
      .values(chunk.map(([gateway, count]) => ({ tenant, gateway, count })))
      .onConflict((conflict) => conflict.columns(['tenant', 'gateway']).doUpdateSet(sum))
      .execute();
    const lowered = chunk.flatMap(([gateway, count]) => (count < 0 ? [gateway] : []));
    const unused = db.deleteFrom('via_counts').where('tenant', '=', tenant).where('count', '<=', 0);
    if (lowered.length > 0) await unused.where('gateway', 'in', lowered).execute();
  }
}

async function saveCredentials(session: Session, tenant: string, changes: readonly DeviceChange[]): Promise<void> {
  const { db } = session;
  for (const keys of chunksOf(
    changes.flatMap(({ id, before }) => (before.credentials.length > 0 ? [[tenant, id]] : [])),
  )) {
    await db
      .deleteFrom('credentials')
      .where(session.keyIn(['tenant', 'device'], keys))
      .execute();
  }
  // Those that a device had go first, so that a conflict is blamed on the device that wants it anew.
  const rows = changes.flatMap(({ before, after }) => {
    const had = before.credentials.map(loginKey);
    return after.credentials.map((row) => ({ row, isNew: !had.includes(loginKey(row)) }));
  });
  for (const chunk of chunksOf(rows.sort((a, b) => Number(a.isNew) - Number(b.isNew)).map(({ row }) => row))) {
    const insert = db.insertInto('credentials').values(chunk);
    const { numInsertedOrUpdatedRows } = await insert.onConflict((conflict) => conflict.doNothing()).executeTakeFirst();
    if (Number(numInsertedOrUpdatedRows) === chunk.length) continue;
    for (const row of chunk) {
      const owners = db.selectFrom('credentials').select('device').where('tenant', '=', tenant);
      const owner = await owners
        .where('type', '=', row.type)
        .where('auth_id', '=', row.auth_id)
        .executeTakeFirstOrThrow();
      if (owner.device !== asStored(row.device)) throw new AuthIdTaken(row, owner.device);
    }
  }
}
