import { type RawBuilder, sql } from 'kysely';
import type { SearchQuery } from '../search-query.ts';
import type { DevicesTable } from './devices.ts';
import { conditionOf, sortKeysOf } from './search-terms.ts';
import type { Session } from './session.ts';

export interface SearchResult {
  /** Of all matches, on any page. */
  readonly total: number;
  readonly ids: readonly string[];
}

type Sql = RawBuilder<unknown>;

/** Finds tenants and devices. It can take a while, so it is not for the thread that answers lookups. */
export class Search {
  readonly #session: Session;
  readonly #devices: DevicesTable;

  constructor(session: Session, devices: DevicesTable) {
    this.#session = session;
    this.#devices = devices;
  }

  tenants(query: SearchQuery): Promise<SearchResult> {
    return this.#find('tenants', sql`TRUE`, query);
  }

  async devices(tenantId: string, query: SearchQuery): Promise<SearchResult> {
    const { isGateway, filterJson } = query;
    const ofTenant = sql`tenant = ${tenantId}`;
    if (isGateway === undefined) {
      const total = filterJson.length === 0 ? await this.#devices.count(tenantId) : undefined;
      return this.#find('devices', ofTenant, query, total);
    }
    const gateways = sql`SELECT gateway FROM via_counts WHERE ${ofTenant}
      UNION ALL SELECT device FROM group_members WHERE ${ofTenant}`;
    // PostgreSQL's NOT IN reads a long list again for every row, and SQLite's NOT EXISTS any list.
    const isNone =
      this.#session.database.kind === 'postgres'
        ? sql`NOT EXISTS (SELECT FROM (${gateways}) AS gateways WHERE gateway = id)`
        : sql`id NOT IN (${gateways})`;
    return this.#find('devices', sql`${ofTenant} AND ${isGateway ? sql`id IN (${gateways})` : isNone}`, query);
  }

  async #find(
    table: 'tenants' | 'devices',
    scope: Sql,
    query: SearchQuery,
    knownTotal?: number,
  ): Promise<SearchResult> {
    const { db, database } = this.#session;
    const { filterJson, sortJson, pageSize, pageOffset } = query;
    const conditions = [scope, ...filterJson.map((filter) => conditionOf(database.kind, filter))];
    const matches = sql`${sql.table(table)} WHERE ${sql.join(conditions, sql` AND `)}`;
    const order = sql.join([...sortJson.flatMap((sort) => sortKeysOf(database.kind, sort)), sql`id`]);
    const page = sql<{
      id: string;
    }>`SELECT id FROM ${matches} ORDER BY ${order} LIMIT ${pageSize} OFFSET ${pageOffset}`;
    const ids = (await page.execute(db)).rows.map(({ id }) => id);

    async function count(also: Sql = sql`TRUE`): Promise<number> {
      const { rows } = await sql<{ count: number }>`SELECT count(*) AS count FROM ${matches} AND ${also}`.execute(db);
      return rows[0]?.count ?? 0;
    }
    // What the page has shown need not be counted again.
    async function total(): Promise<number> {
      const last = ids.at(-1);
      if (last === undefined) return pageOffset === 0 && pageSize > 0 ? 0 : count();
      if (ids.length < pageSize) return pageOffset + ids.length;
      return sortJson.length > 0 ? count() : pageOffset + pageSize + (await count(sql`id > ${last}`));
    }
    return { total: knownTotal ?? (await total()), ids };
  }
}
