import type { StatementSync } from 'node:sqlite';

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
];

/** Gives the prepared statement for a constant text. */
export type Sql = (text: string) => StatementSync;

/** The record in a row's `data` column. */
export function recordOf<Stored>(row: Record<string, unknown> | undefined): Stored | undefined {
  return row && JSON.parse(row.data as string);
}
