// Filters and sort keys as SQL over a row's `id` and `data`. What a user wrote only ever becomes a parameter.
import { type RawBuilder, sql } from 'kysely';
import { RegistryError } from '../registry-error.ts';
import type { SearchFilter, SearchQuery } from '../search-query.ts';
import type { Database } from './database.ts';
import { isNumeric, JSON_SQL, type JsonSql } from './json-sql.ts';

const MAX_NUMERIC_NAMES = 3;

type Sql = RawBuilder<unknown>;

export function conditionOf(kind: Database['kind'], { field, value }: SearchFilter): Sql {
  const json = JSON_SQL[kind];
  if (isOnly(field, 'id')) return typeof value === 'string' ? idCondition(json, value) : sql`FALSE`;
  if (isOnly(field, 'enabled'))
    return typeof value === 'boolean' ? sql`${isEnabled(json)} = ${sql.lit(value)}` : sql`FALSE`;
  const mayMatch = json.matches(sql`data`, `*${requiredText(field, value)}*`);
  return sql`${mayMatch} AND (${json.equals(checked(field), value)})`;
}

/** What is missing or null comes first, then numbers and booleans, and then text. */
export function sortKeysOf(kind: Database['kind'], { field, direction }: SearchQuery['sortJson'][number]): Sql[] {
  const json = JSON_SQL[kind];
  if (isOnly(field, 'id')) return [sql`id ${sql.raw(direction)}`];
  const keys = isOnly(field, 'enabled') ? [isEnabled(json)] : json.sortKeys(checked(field));
  return keys.map((key) => sql`${key} ${sql.raw(direction === 'asc' ? 'ASC NULLS FIRST' : 'DESC NULLS LAST')}`);
}

function isOnly(field: readonly string[], name: string): boolean {
  return field.length === 1 && field[0] === name;
}

/** A record is enabled unless it says otherwise. Looking for the text spares parsing most of them. */
function isEnabled(json: JsonSql): Sql {
  const mayBeDisabled = json.matches(sql`data`, '*"enabled":false*');
  return sql`(CASE WHEN ${mayBeDisabled} THEN (${json.equals(['enabled'], false)}) IS NOT TRUE ELSE TRUE END)`;
}

/** The database reads only the ids that start with the text before the first wildcard. */
function idCondition(json: JsonSql, pattern: string): Sql {
  return /[*?]/.test(pattern) ? json.matches(sql`id`, pattern) : sql`id = ${pattern}`;
}

/** Text that the JSON of every match has. It is much cheaper to look for than a field. */
function requiredText(field: readonly string[], value: SearchFilter['value']): string {
  // Only a default keeps its own spelling of a number.
  if (typeof value === 'number' && field.includes('defaults')) return '';
  if (typeof value !== 'string') {
    const name = field.at(-1) as string;
    return isNumeric(name) ? String(value) : `${JSON.stringify(name)}:${value}`;
  }
  const [longest = ''] = value.split(/[*?]/).sort((a, b) => b.length - a.length);
  return JSON.stringify(longest).slice(1, -1);
}

function checked(field: readonly string[]): readonly string[] {
  if (field.filter(isNumeric).length <= MAX_NUMERIC_NAMES) return field;
  throw new RegistryError(400, `A field may have at most ${MAX_NUMERIC_NAMES} numbers in its path`);
}
