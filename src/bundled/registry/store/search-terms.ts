// Filters and sort keys as SQL over a row's `id` and `data`. What a user wrote only ever becomes a parameter.
import { RegistryError } from '../registry-error.ts';
import type { SearchFilter } from '../search-query.ts';

const MAX_NUMERIC_NAMES = 3;

/** Adds a parameter to the statement, and returns its placeholder. */
export type Bind = (value: string | number) => string;

/** Format 1 may hold records that are nested deeper than SQLite reads. Such a record is long, and has no fields here. */
const DOCUMENT = `iif(octet_length(data) < 2000 OR json_valid(data), data, '{}')`;

/** A record is enabled unless it says otherwise. Looking for the text spares parsing most of them. */
const ENABLED = `iif(instr(data, '"enabled":false'), coalesce(${DOCUMENT} ->> '$.enabled', 1), 1)`;

export function conditionOf({ field, value }: SearchFilter, bind: Bind): string {
  if (isOnly(field, 'id')) return typeof value === 'string' ? idCondition(value, bind) : 'FALSE';
  if (isOnly(field, 'enabled')) return typeof value === 'boolean' ? `${ENABLED} = ${bind(Number(value))}` : 'FALSE';
  const atAnyPath = pathsOf(field).map((path) => {
    const at = `${DOCUMENT}, ${bind(path)}`;
    if (typeof value === 'boolean') return `json_type(${at}) = ${bind(String(value))}`;
    if (typeof value === 'number')
      return `json_extract(${at}) = ${bind(value)} AND json_type(${at}) IN ('integer', 'real')`;
    return `json_extract(${at}) GLOB ${bind(globOf(value))} AND json_type(${at}) = 'text'`;
  });
  return `data GLOB ${bind(`*${globOf(requiredText(field, value))}*`)} AND (${atAnyPath.join(' OR ')})`;
}

export function sortKeyOf(field: readonly string[], bind: Bind): string {
  if (isOnly(field, 'id')) return 'id';
  if (isOnly(field, 'enabled')) return ENABLED;
  const values = pathsOf(field).map((path) => `${DOCUMENT} ->> ${bind(path)}`);
  return `coalesce(${values.join(', ')}, NULL)`;
}

function isOnly(field: readonly string[], name: string): boolean {
  return field.length === 1 && field[0] === name;
}

/** SQLite reads only the ids that start with the text before the first wildcard. */
function idCondition(pattern: string, bind: Bind): string {
  return /[*?]/.test(pattern) ? `id GLOB ${bind(globOf(pattern))}` : `id = ${bind(pattern)}`;
}

/** `*` and `?` mean to SQLite what they mean to Hono, but `[` would start a set. */
function globOf(pattern: string): string {
  return pattern.replaceAll('[', '[[]');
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

/** A number in a pointer is a position in an array or a name in an object, and SQLite's paths tell those apart. */
function pathsOf(field: readonly string[]): string[] {
  if (field.filter(isNumeric).length > MAX_NUMERIC_NAMES) {
    throw new RegistryError(400, `A field may have at most ${MAX_NUMERIC_NAMES} numbers in its path`);
  }
  let paths = ['$'];
  for (const name of field) {
    const steps = [`.${JSON.stringify(name)}`, ...(isNumeric(name) ? [`[${name}]`] : [])];
    paths = paths.flatMap((path) => steps.map((step) => path + step));
  }
  return paths;
}

function isNumeric(name: string): boolean {
  return /^(0|[1-9]\d{0,8})$/.test(name);
}
