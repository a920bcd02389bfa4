import type { DatabaseSync } from 'node:sqlite';
import type { SearchQuery } from '../search-query.ts';
import type { DevicesTable } from './devices.ts';
import { type Bind, conditionOf, sortKeyOf } from './search-terms.ts';

export interface SearchResult {
  /** Of all matches, on any page. */
  readonly total: number;
  readonly ids: readonly string[];
}

type Condition = (bind: Bind) => string;

/** Finds tenants and devices. It can take a while, so it is not for the thread that answers lookups. */
export class Search {
  readonly #database: DatabaseSync;
  readonly #devices: DevicesTable;

  constructor(database: DatabaseSync, devices: DevicesTable) {
    this.#database = database;
    this.#devices = devices;
  }

  tenants(query: SearchQuery): SearchResult {
    return this.#find('tenants', () => 'TRUE', query);
  }

  devices(tenantId: string, query: SearchQuery): SearchResult {
    const { isGateway, filterJson } = query;
    const scope: Condition = (bind) => {
      const ofTenant = `tenant = ${bind(tenantId)}`;
      if (isGateway === undefined) return ofTenant;
      return `${ofTenant} AND id ${isGateway ? 'IN' : 'NOT IN'} (
        SELECT gateway FROM via_counts WHERE ${ofTenant} UNION ALL SELECT device FROM group_members WHERE ${ofTenant})`;
    };
    const matchesAll = isGateway === undefined && filterJson.length === 0;
    return this.#find('devices', scope, query, matchesAll ? this.#devices.count(tenantId) : undefined);
  }

  #find(table: 'tenants' | 'devices', scope: Condition, query: SearchQuery, knownTotal?: number): SearchResult {
    const { filterJson, sortJson, pageSize, pageOffset } = query;
    const matches = (bind: Bind): string =>
      `${table} WHERE ${[scope(bind), ...filterJson.map((filter) => conditionOf(filter, bind))].join(' AND ')}`;
    const count = (also: Condition): number =>
      this.#column((bind) => `SELECT count(*) FROM ${matches(bind)} AND ${also(bind)}`)[0] as number;
    const ids = this.#column((bind) => {
      const keys = sortJson.map(({ field, direction }) => `${sortKeyOf(field, bind)} ${direction}`);
      const order = [...keys, 'id'].join(', ');
      return `SELECT id FROM ${matches(bind)} ORDER BY ${order} LIMIT ${bind(pageSize)} OFFSET ${bind(pageOffset)}`;
    }) as string[];

    // What the page has shown need not be counted again.
    function total(): number {
      const last = ids.at(-1);
      if (last === undefined) return pageOffset === 0 && pageSize > 0 ? 0 : count(() => 'TRUE');
      if (ids.length < pageSize) return pageOffset + ids.length;
      return sortJson.length > 0 ? count(() => 'TRUE') : pageOffset + pageSize + count((bind) => `id > ${bind(last)}`);
    }
    return { total: knownTotal ?? total(), ids };
  }

  /** These statements are not kept, as their number has no bound. */
  #column(sqlOf: (bind: Bind) => string): unknown[] {
    const parameters: Record<string, string | number> = {};
    const sql = sqlOf((value) => {
      const name = `$p${Object.keys(parameters).length}`;
      parameters[name] = value;
      return name;
    });
    return this.#database
      .prepare(sql)
      .all(parameters)
      .map((row) => Object.values(row)[0]);
  }
}
