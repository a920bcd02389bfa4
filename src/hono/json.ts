import type { JsonObject } from './model.ts';

const TIMESTAMP = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)$/;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Undefined unless the text is a JSON object. */
export function parseObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Deeper JSON could not be copied to another thread, or printed, without overflowing the stack. */
export const MAX_JSON_DEPTH = 32;

export function isTooDeep(value: unknown, room = MAX_JSON_DEPTH): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (room === 0) return true;
  if (Array.isArray(value)) return value.some((inner) => isTooDeep(inner, room - 1));
  for (const name in value) if (isTooDeep((value as JsonObject)[name], room - 1)) return true;
  return false;
}

/** Epoch milliseconds; undefined unless the value is ISO 8601 with an offset. */
export function parseTime(value: unknown): number | undefined {
  const time = typeof value === 'string' && TIMESTAMP.test(value) ? Date.parse(value) : Number.NaN;
  return Number.isNaN(time) ? undefined : time;
}

/** Reads one field. An absent or null one is undefined; one of another type throws. */
type Field<Value> = (json: JsonObject, name: string) => Value | undefined;

function field<Value>(kind: string, fits: (value: unknown) => boolean): Field<Value> {
  return (json, name) => {
    const value = json[name] ?? undefined;
    if (value !== undefined && !fits(value)) throw new Error(`"${name}" is not ${kind}`);
    return value as Value | undefined;
  };
}

const isText = (value: unknown): boolean => typeof value === 'string';

export const text = field<string>('a string', isText);
export const flag = field<boolean>('true or false', (value) => typeof value === 'boolean');
export const integer = field<number>('a whole number', Number.isInteger);
export const timestamp = field<string>('an ISO 8601 time', (value) => parseTime(value) !== undefined);
export const object = field<JsonObject>('an object', isObject);
export const texts = field<string[]>('a list of strings', (value) => Array.isArray(value) && value.every(isText));
export const objects = field<JsonObject[]>(
  'a list of objects',
  (value) => Array.isArray(value) && value.every(isObject),
);

export function requiredText(json: JsonObject, name: string): string {
  const value = text(json, name);
  if (!value) throw new Error(`"${name}" is missing`);
  return value;
}

export function expectText(json: JsonObject, name: string, expected: string): void {
  if (json[name] !== expected) throw new Error(`"${name}" is not the one asked for`);
}
