// Hono types a JSON number by how it is written. Where a plain number would lose that, a whole double such as `2.0`
// is a `Number` object and a long beyond 2^53 is a bigint. Both survive the copy to another thread.
import { isObject } from './json.ts';
import type { JsonObject } from './model.ts';

/** Java prints a double in this range without an exponent. */
const PLAIN = { from: 1e-3, below: 1e7 };

/** `json` was parsed from `text`. Only a record with a whole number among its defaults is parsed again. */
export function withTypedDefaults(json: JsonObject, text: string): JsonObject {
  if (!isObject(json.defaults) || !Object.values(json.defaults).some(Number.isInteger)) return json;
  return { ...json, defaults: JSON.parse(text, asWritten).defaults };
}

function asWritten(_name: string, value: unknown, { source = '' }: { source?: string }): unknown {
  if (!Number.isInteger(value)) return value;
  if (/[.e]/i.test(source)) return Object(value);
  if (Number.isSafeInteger(value)) return value;
  const long = BigInt(source);
  return BigInt.asIntN(64, long) === long ? long : value;
}

export function isNumeric(value: unknown): boolean {
  return typeof value === 'number' || typeof value === 'bigint' || value instanceof Number;
}

/** JSON with numbers as Hono writes them, so that a double never reads as an integer. */
export function typedJson(value: unknown): string {
  if (Number.isSafeInteger(value)) return String(value);
  return JSON.stringify(value, (_name, inner: unknown) => {
    if (typeof inner === 'bigint') return JSON.rawJSON(String(inner));
    const isDouble = isNumeric(inner) && !Number.isSafeInteger(inner) && Number.isFinite(Number(inner));
    return isDouble ? JSON.rawJSON(doubleText(Number(inner))) : inner;
  });
}

function doubleText(value: number): string {
  const size = Math.abs(value);
  const isPlain = size === 0 || (size >= PLAIN.from && size < PLAIN.below);
  const [digits = '', exponent] = (isPlain ? String(size) : size.toExponential()).split('e');
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  return `${sign}${digits}${digits.includes('.') ? '' : '.0'}${isPlain ? '' : `E${Number(exponent)}`}`;
}
