import { type RawBuilder, sql } from 'kysely';
import { LEASE_MS } from '../../../mailboxes/reports.ts';
import { caIdsOf, caNamesOf, type LastLogin, proofOf, type SecretAge } from '../last-login.ts';
import { CERTIFICATE_TYPE } from '../records.ts';
import type { CredentialsTable } from './credentials.ts';
import type { DevicesTable } from './devices.ts';
import type { Schema } from './schema.ts';
import type { Session } from './session.ts';
import { databaseNow } from './sql.ts';
import type { TenantsTable } from './tenants.ts';

interface Incident {
  readonly at: string;
  readonly reason: string;
}

/** As the API gives it. */
export interface DeviceStatus {
  readonly 'device-id': string;
  readonly connected: boolean;
  readonly instance?: string | undefined;
  readonly address?: string | undefined;
  readonly 'connected-at'?: string | undefined;
  readonly via?: string | undefined;
  readonly 'last-seen'?: string | undefined;
  readonly 'last-login'?: LastLogin | undefined;
  readonly 'last-disconnect'?: Incident | undefined;
  readonly 'last-refusal'?: Incident | undefined;
}

export interface StatusFilter {
  /** Devices that have been seen since are left out. */
  readonly silentSince?: number | undefined;
  readonly connected?: boolean | undefined;
  /** These two are of its last login. A CA is given by its name or its id. */
  readonly secret?: SecretAge | undefined;
  readonly ca?: string | undefined;
}

/** A page starts after an id, or after so many matches. */
export interface StatusPage {
  readonly size: number;
  readonly offset?: number;
  readonly after?: string;
}

type Sql = RawBuilder<unknown>;

/** Reads what `DeviceReports` has stored. Call it within the store's `read`. */
export class DeviceStatusTable {
  readonly #session: Session;
  readonly #tenants: TenantsTable;
  readonly #devices: DevicesTable;
  readonly #credentials: CredentialsTable;

  constructor(session: Session, tenants: TenantsTable, devices: DevicesTable, credentials: CredentialsTable) {
    this.#session = session;
    this.#tenants = tenants;
    this.#devices = devices;
    this.#credentials = credentials;
  }

  /** For a page of registered devices. Of several connections, the newest is shown. */
  async of(tenant: string, ids: readonly string[]): Promise<DeviceStatus[]> {
    if (ids.length === 0) return [];
    const { db } = this.#session;
    const stored = db.selectFrom('device_status').selectAll().where('tenant', '=', tenant).where('device', 'in', ids);
    const instance = sql<string | null>`(SELECT instance FROM reporters WHERE id = reporter AND ${this.#hasLease})`;
    const reported = db.selectFrom('connections').selectAll().select(instance.as('instance'));
    const rows = await reported.where('tenant', '=', tenant).where('device', 'in', ids).execute();
    const live = rows.filter((row) => row.instance !== null).sort((a, b) => a.connected_at - b.connected_at);
    const statuses = new Map((await stored.execute()).map((row) => [row.device, row]));
    const connections = new Map(live.map((row) => [row.device, row]));
    const logins = await this.#lastLogins(tenant, [...statuses.values()]);
    return ids.map((id) => {
      const [status, connection] = [statuses.get(id), connections.get(id)];
      return {
        'device-id': id,
        connected: connection !== undefined,
        instance: connection?.instance ?? undefined,
        address: connection?.address ?? undefined,
        'connected-at': timeOf(connection?.connected_at),
        via: connection?.via ?? undefined,
        'last-seen': timeOf(status?.seen_at),
        'last-login': logins.get(id),
        'last-disconnect': incidentOf(status?.disconnect_at, status?.disconnect_reason),
        'last-refusal': incidentOf(status?.refusal_at, status?.refusal_reason),
      };
    });
  }

  /** In the order of their ids. */
  async find(tenant: string, filter: StatusFilter, { size, offset = 0, after = '' }: StatusPage): Promise<string[]> {
    const ids = await this.#matches(tenant, filter, after);
    const page = await this.#merge<{ id: string }>(sql`${ids} ORDER BY id LIMIT ${size} OFFSET ${offset}`);
    return page.map(({ id }) => id);
  }

  /** It needs no look at the devices themselves: without a filter by login, it counts those that are left out. */
  async count(tenant: string, filter: StatusFilter): Promise<number> {
    if ((filter.secret ?? filter.ca) !== undefined) return this.#count(await this.#matches(tenant, filter, ''));
    const { seen, live } = this.#sets(tenant, filter, '');
    const silentButLive = filter.connected === undefined ? 0 : await this.#count(this.#without(live, [seen]));
    if (filter.connected) return silentButLive;
    return (await this.#devices.count(tenant)) - (seen ? await this.#count(seen) : 0) - silentButLive;
  }

  get #isPostgres(): boolean {
    return this.#session.database.kind === 'postgres';
  }

  get #hasLease(): RawBuilder<boolean> {
    return sql`reported_at >= ${databaseNow(this.#session)} - ${LEASE_MS}`;
  }

  async #lastLogins(tenant: string, rows: readonly Schema['device_status'][]): Promise<Map<string, LastLogin>> {
    const known = rows.filter(({ login_at }) => login_at !== null);
    const withSecret = known.filter(({ login_type }) => login_type !== CERTIFICATE_TYPE).map(({ device }) => device);
    const credentials = await this.#credentials.ofEach(tenant, withSecret);
    const caNames = caNamesOf(withSecret.length < known.length ? await this.#tenants.get(tenant) : undefined);
    return new Map(
      known.map(({ device, login_at, login_type, login_proof }) => {
        const [at, type] = [timeOf(login_at) as string, login_type as string];
        return [device, { at, type, ...proofOf(type, login_proof as string, credentials.get(device) ?? [], caNames) }];
      }),
    );
  }

  async #matches(tenant: string, filter: StatusFilter, after: string): Promise<Sql> {
    const { all, seen, live } = this.#sets(tenant, filter, after);
    const conditions = await this.#loginConditions(tenant, filter);
    let kept = filter.connected ? live : all;
    if (conditions.length > 0) {
      if (filter.connected) conditions.push(sql`device IN (${live})`);
      kept = sql`SELECT device AS id FROM device_status AS status
        WHERE tenant = ${tenant} AND device > ${after} AND ${sql.join(conditions, sql` AND `)}`;
    }
    return this.#without(kept, [seen, filter.connected === false ? live : undefined]);
  }

  async #loginConditions(tenant: string, { secret, ca }: StatusFilter): Promise<Sql[]> {
    const isCurrent = sql`EXISTS (SELECT 1 FROM credentials WHERE tenant = ${tenant} AND device = status.device
      AND type = login_type AND coalesce(newest_secret, login_proof) = login_proof)`;
    const caIds = ca === undefined ? undefined : caIdsOf(await this.#tenants.get(tenant), ca);
    return [
      ...(secret ? [sql`login_type != ${CERTIFICATE_TYPE}`, secret === 'old' ? sql`NOT ${isCurrent}` : isCurrent] : []),
      ...(caIds ? [sql`login_proof IN (${sql.join(caIds)})`] : []),
    ];
  }

  #sets(tenant: string, { silentSince }: StatusFilter, after: string): { all: Sql; seen: Sql | undefined; live: Sql } {
    const inRange = sql`tenant = ${tenant} AND device > ${after}`;
    const seen = sql`SELECT device AS id FROM device_status WHERE ${inRange} AND seen_at > ${silentSince}`;
    const reporters = sql`SELECT id FROM reporters WHERE ${this.#hasLease}`;
    // Written so that neither database goes by the index of reporters, which would lose the devices' order.
    const isLive = this.#isPostgres
      ? sql`reporter + 0 = ANY(ARRAY(${reporters}))`
      : sql`reporter + 0 IN (${reporters})`;
    return {
      all: sql`SELECT id FROM devices WHERE tenant = ${tenant} AND id > ${after}`,
      seen: silentSince === undefined ? undefined : seen,
      live: sql`SELECT DISTINCT device AS id FROM connections WHERE ${inRange} AND ${isLive}`,
    };
  }

  /** In the form in which each database merges the sets in one pass. */
  #without(ids: Sql, sets: readonly (Sql | undefined)[]): Sql {
    const others = sets.filter((set) => set !== undefined);
    if (!this.#isPostgres) return sql.join([ids, ...others], sql` EXCEPT `);
    const absent = others.map((set) => sql`NOT EXISTS (SELECT FROM (${set}) AS other WHERE other.id = kept.id)`);
    return sql`SELECT id FROM (${ids}) AS kept WHERE ${sql.join([sql`TRUE`, ...absent], sql` AND `)}`;
  }

  async #count(ids: Sql): Promise<number> {
    return (await this.#merge<{ count: number }>(sql`SELECT count(*) AS count FROM (${ids}) AS ids`))[0]?.count ?? 0;
  }

  /** PostgreSQL's statistics lag behind a crowd's reports, and it would then compare every row with every other. */
  async #merge<Row>(query: RawBuilder<Row>): Promise<Row[]> {
    const plans = ['nestloop', 'hashjoin', 'hashagg', 'sort'].map((plan) => `SET LOCAL enable_${plan} = off`);
    if (this.#isPostgres) await this.#session.transaction?.connection.script(plans.join(';'));
    return (await query.execute(this.#session.db)).rows;
  }
}

function timeOf(at: number | null | undefined): string | undefined {
  return at == null ? undefined : new Date(at).toISOString();
}

function incidentOf(time: number | null | undefined, reason: string | null | undefined): Incident | undefined {
  const at = timeOf(time);
  return at && reason ? { at, reason } : undefined;
}
