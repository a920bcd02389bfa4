import { type RawBuilder, sql } from 'kysely';
import type { Session } from './session.ts';

/** In epoch milliseconds. Registries on several machines go by the database's clock. */
export function databaseNow({ database }: Session): RawBuilder<number> {
  return database.kind === 'postgres' ? sql`(extract(epoch FROM now()) * 1000)::bigint` : sql`${Date.now()}`;
}

/** A table of texts to join with, whose columns are `column1` and so on. It needs a row. */
export function tableOf(rows: readonly (readonly string[])[]): RawBuilder<unknown> {
  return sql`(VALUES ${sql.join(rows.map((row) => sql`(${sql.join(row)})`))})`;
}
