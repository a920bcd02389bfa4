import type { StatementSync } from 'node:sqlite';
import { parseRecordJson } from '../record-json.ts';

export const MIGRATIONS = [
  `CREATE TABLE tenants (id TEXT PRIMARY KEY, alias TEXT UNIQUE, data TEXT NOT NULL) STRICT, WITHOUT ROWID;
   CREATE TABLE tenant_cas (name TEXT, tenant TEXT, PRIMARY KEY (name, tenant)) STRICT, WITHOUT ROWID;
   CREATE INDEX tenant_cas_by_tenant ON tenant_cas (tenant);
   CREATE TABLE devices (tenant TEXT, id TEXT, data TEXT NOT NULL, PRIMARY KEY (tenant, id)) STRICT, WITHOUT ROWID;
   CREATE TABLE group_members (
     tenant TEXT, name TEXT, device TEXT, PRIMARY KEY (tenant, name, device)
   ) STRICT, WITHOUT ROWID;
   CREATE TABLE credentials (
     tenant TEXT, device TEXT, type TEXT, auth_id TEXT, data TEXT NOT NULL, PRIMARY KEY (tenant, device, type, auth_id)
   ) STRICT, WITHOUT ROWID;
   CREATE UNIQUE INDEX credentials_by_auth_id ON credentials (tenant, type, auth_id);
   CREATE TABLE changes (id INTEGER PRIMARY KEY AUTOINCREMENT, made_at INTEGER NOT NULL, data TEXT NOT NULL) STRICT`,
  // No record is rewritten. Those that are nested deeper than SQLite reads are left out of the new tables.
  `CREATE TABLE device_counts (tenant TEXT PRIMARY KEY, count INTEGER NOT NULL) STRICT, WITHOUT ROWID;
   INSERT INTO device_counts SELECT tenant, count(*) FROM devices GROUP BY tenant;
   CREATE TABLE via_counts (
     tenant TEXT, gateway TEXT, count INTEGER NOT NULL, PRIMARY KEY (tenant, gateway)
   ) STRICT, WITHOUT ROWID;
   INSERT INTO via_counts SELECT tenant, value, count(*)
     FROM devices, json_each(iif(json_valid(data), data, '{}'), '$.via')
     WHERE instr(data, '"via"') GROUP BY tenant, value;
   CREATE TABLE registration_limits (
     tenant TEXT, name TEXT, value INTEGER NOT NULL, PRIMARY KEY (tenant, name)
   ) STRICT, WITHOUT ROWID;
   INSERT INTO registration_limits SELECT tenants.id, key, value
     FROM tenants, json_each(iif(json_valid(data), data, '{}'), '$."registration-limits"')
     WHERE key IN ('max-devices', 'max-credentials-per-device') AND type = 'integer'
       AND value BETWEEN 0 AND 9007199254740991;
   CREATE TABLE pending_events (
     tenant TEXT, device TEXT, gateway TEXT, PRIMARY KEY (tenant, device)
   ) STRICT, WITHOUT ROWID`,
];

/** Gives the prepared statement for a constant text. */
export type Sql = (text: string) => StatementSync;

/** The record in a row's `data` column. */
export function recordOf<Stored>(row: Record<string, unknown> | undefined): Stored | undefined {
  return row && (parseRecordJson(row.data as string) as Stored);
}
