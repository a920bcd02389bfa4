// How each database looks into the JSON in a row's `data`. Both must find the same rows, in the same order.
import { type RawBuilder, sql } from 'kysely';
import type { SearchFilter } from '../search-query.ts';
import type { Database } from './database.ts';

type Sql = RawBuilder<unknown>;

export interface JsonSql {
  /** In the pattern, `*` stands for any text and `?` for one character. */
  matches(text: Sql, pattern: string): Sql;
  /** Numbers are compared as doubles, and a string is a pattern. */
  equals(field: readonly string[], value: SearchFilter['value']): Sql;
  sortKeys(field: readonly string[]): Sql[];
}

/** Such a name in a pointer is a position in an array, or a name in an object. */
export function isNumeric(name: string): boolean {
  return /^(0|[1-9]\d{0,8})$/.test(name);
}

/** PostgreSQL refuses NUL and half a surrogate pair, and SQLite's text ends at NUL. Both see a stand-in instead. */
const READABLE = sql.raw(String.raw`replace(replace(replace(data, '\\', '\u005c'), '\u0000', '\u0001'), '\ud', '\uf')`);

/** Format 1 may hold records that are nested deeper than a database reads. Those are long, and have no fields here. */
const IS_SHORT = sql`octet_length(data) < 2000`;

const SQLITE_DOCUMENT = sql`iif(${IS_SHORT} OR json_valid(data), iif(instr(data, '\\u'), ${READABLE}, data), '{}')`;

const sqlite: JsonSql = {
  // `[` would start a set.
  matches: (text, pattern) => sql`${text} GLOB ${pattern.replaceAll('[', '[[]')}`,
  equals(field, value) {
    const atAnyPath = sqlitePaths(field).map((path) => {
      const [found, type] = [sql`(${SQLITE_DOCUMENT} ->> ${path})`, sql`json_type(${SQLITE_DOCUMENT}, ${path})`];
      if (typeof value === 'boolean') return sql`${type} = ${String(value)}`;
      if (typeof value === 'number') return sql`CAST(${found} AS REAL) = ${value} AND ${type} IN ('integer', 'real')`;
      return sql`${this.matches(found, value)} AND ${type} = 'text'`;
    });
    return sql.join(atAnyPath, sql` OR `);
  },
  sortKeys: (field) => [
    sql`coalesce(${sql.join(sqlitePaths(field).map((path) => sql`${SQLITE_DOCUMENT} ->> ${path}`))}, NULL)`,
  ],
};

/** SQLite's paths tell a position from a name. */
function sqlitePaths(field: readonly string[]): string[] {
  let paths = ['$'];
  for (const name of field) {
    const steps = [`.${JSON.stringify(name)}`, ...(isNumeric(name) ? [`[${name}]`] : [])];
    paths = paths.flatMap((path) => steps.map((step) => path + step));
  }
  return paths;
}

// Not jsonb, which would sort an object's members and refuse some numbers.
const POSTGRES_DOCUMENT = sql`(CASE WHEN NOT ${IS_SHORT} THEN json_or_empty(${READABLE})
  WHEN strpos(data, '\\u') > 0 THEN ${READABLE}::json ELSE data::json END)`;

const LIKE: Record<string, string> = { '*': '%', '?': '_' };

const postgres: JsonSql = {
  matches(text, pattern) {
    return sql`${text} LIKE ${verbatim(pattern.replace(/[*?%_\\]/g, (sign) => LIKE[sign] ?? `\\${sign}`))}`;
  },
  equals(field, value) {
    const { type, text, number } = postgresField(field);
    if (typeof value === 'boolean') return sql`${text} = ${String(value)} AND ${type} = 'boolean'`;
    if (typeof value === 'string') return sql`${this.matches(text, value)} AND ${type} = 'string'`;
    return sql`CASE ${type} WHEN 'number' THEN ${number}::float8 = ${value} END`;
  },
  sortKeys(field) {
    const { type, text, number } = postgresField(field);
    return [
      sql`(CASE WHEN ${type} IN ('string', 'object', 'array') THEN ${text} END) COLLATE "C"`,
      sql`CASE ${type} WHEN 'number' THEN ${number}::numeric WHEN 'boolean' THEN (${text} = 'true')::integer END`,
    ];
  },
};

/** Undoes the connection's escape of U+0001, which text from within JSON does not have. */
function verbatim(text: string): Sql {
  return sql`replace(${text}::text, chr(1) || chr(2), chr(1))`;
}

function postgresField(field: readonly string[]): Record<'type' | 'text' | 'number', Sql> {
  const steps = field.map((name) => (isNumeric(name) ? sql`#> ARRAY[${name}::text]` : sql`-> ${verbatim(name)}`));
  const found = sql`(${POSTGRES_DOCUMENT} ${sql.join(steps, sql` `)})`;
  const text = sql`(${found} #>> '{}')`;
  // A default keeps its spelling, which may be that of a zero with an exponent that PostgreSQL refuses.
  const number = sql`regexp_replace(${text}, '.*e[-+]?0*(32[5-9]|3[3-9][0-9]|[4-9][0-9]{2}|[1-9][0-9]{3,})$', '0', 'i')`;
  return { type: sql`json_typeof(${found})`, text, number };
}

export const JSON_SQL: Record<Database['kind'], JsonSql> = { sqlite, postgres };
