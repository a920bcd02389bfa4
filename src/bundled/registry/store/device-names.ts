import { type RawBuilder, sql } from 'kysely';
import type { Session } from './session.ts';

/** Sorts after every id that begins with what stands before it. */
const LAST_CHARACTER = '\u{10ffff}';
const LOGIN_TYPES = sql`('hashed-password', 'x509-cert', 'rpk')`;

/** Finds devices by the start of their id, or by an auth-id. Each statement only seeks in an index, so none is slow. */
export class DeviceNames {
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** The next tenants in the order of their ids, each with whether it has such a device. */
  async tenantsAfter(after: string, count: number, name: string): Promise<{ id: string; hasMatch: boolean }[]> {
    const tenant = sql`slice.id`;
    const { rows } = await sql<{ id: string; found: string | null }>`
      SELECT id, coalesce((${byId(tenant, name, '')} LIMIT 1), (${byAuthId(tenant, name)} LIMIT 1)) AS found
      FROM (SELECT id FROM tenants WHERE id > ${after} ORDER BY id LIMIT ${count}) AS slice ORDER BY id`.execute(
      this.#session.db,
    );
    return rows.map(({ id, found }) => ({ id, hasMatch: found !== null }));
  }

  /** The first ones after an id, in order. `login` is one more name, which must be a whole id or auth-id. */
  async find(tenantId: string, name: string, login: string, after: string, count: number): Promise<string[]> {
    const tenant = sql`${tenantId}`;
    const { rows } = await sql<{ id: string }>`SELECT id FROM (
        SELECT id FROM (${byId(tenant, name, after)} LIMIT ${count}) AS first
        UNION SELECT id FROM devices WHERE tenant = ${tenant} AND id = ${login}
        UNION ${byAuthId(tenant, name)} UNION ${byAuthId(tenant, login)}
      ) AS found WHERE id > ${after} ORDER BY id LIMIT ${count}`.execute(this.#session.db);
    return rows.map(({ id }) => id);
  }
}

function byId(tenant: RawBuilder<unknown>, start: string, after: string): RawBuilder<unknown> {
  // One lower bound only, since SQLite would seek by either and read on to the other.
  const from = Buffer.compare(Buffer.from(after), Buffer.from(start)) < 0 ? sql`>= ${start}` : sql`> ${after}`;
  return sql`SELECT devices.id FROM devices WHERE tenant = ${tenant} AND devices.id ${from}
    AND devices.id < ${start + LAST_CHARACTER} ORDER BY devices.id`;
}

function byAuthId(tenant: RawBuilder<unknown>, authId: string): RawBuilder<unknown> {
  return sql`SELECT device FROM credentials WHERE tenant = ${tenant} AND type IN ${LOGIN_TYPES} AND auth_id = ${authId}`;
}
