// Single fields of a record, named by their path, as in `resource-limits.max-connections=100`.
import { isObject } from '../../hono/json.ts';
import { parseRecordJson } from './record-json.ts';

type Fields = Readonly<Record<string, unknown>>;

/** A value that is undefined removes the field. */
export type FieldEdit = readonly [path: readonly string[], value: unknown];

/** The value is JSON, or else a string. An empty one removes the field. */
export function fieldEdit(dottedPath: string, text: string): FieldEdit {
  const path = dottedPath.split('.');
  if (text === '') return [path, undefined];
  try {
    JSON.parse(text);
  } catch (error) {
    if (/^\s*[[{]/.test(text)) throw error;
    return [path, text];
  }
  // Parsed in its place, because a number in `defaults` keeps the way it was written.
  const json = path.reduceRight((inner, key) => `{${JSON.stringify(key)}:${inner}}`, text);
  return [path, valueAt(parseRecordJson(json), path)];
}

export function valueAt(record: unknown, path: readonly string[]): unknown {
  return path.reduce((value, key) => (isObject(value) && Object.hasOwn(value, key) ? value[key] : undefined), record);
}

export function withFields(record: Fields, edits: readonly FieldEdit[]): Fields {
  return edits.reduce((edited, [path, value]) => withField(edited, path, value), record);
}

/** An object that loses its last field goes too. */
function withField(record: Fields, [key = '', ...rest]: readonly string[], value: unknown): Fields {
  const { [key]: before, ...others } = record;
  const after = rest.length > 0 ? withField(isObject(before) ? before : {}, rest, value) : value;
  if (value !== undefined) return { ...record, [key]: after };
  if (rest.length > 0 && !isObject(before)) return record;
  return isObject(after) && Object.keys(after).length > 0 ? { ...record, [key]: after } : others;
}

/** Each value below `path` that is no object, by its dotted path. */
export function flatFields(value: unknown, path: string): [path: string, value: unknown][] {
  if (!isObject(value) || JSON.isRawJSON(value)) return value === undefined ? [] : [[path, value]];
  return Object.entries(value).flatMap(([key, inner]) => flatFields(inner, `${path}.${key}`));
}
