// JSON in which a default keeps the way it was written: adapters send 2.0 as a double, and 2 as an integer.
import { isObject } from '../../hono/json.ts';

/** A fraction, an exponent, or more digits than a number is sure to hold. */
const DOUBLE_OR_LONG = /:\s*-?(\d+[.eE]|\d{16})/;

/** As `JSON.parse`, but such a member of a `defaults` object becomes raw JSON, which is written back unchanged. */
export function parseRecordJson(text: string): unknown {
  // A reviver is several times slower.
  if (!DOUBLE_OR_LONG.test(text)) return JSON.parse(text);
  const rawMembers = new WeakMap<object, [name: string, raw: object][]>();
  try {
    return JSON.parse(text, function (key, value, { source = '' }) {
      if (Number.isInteger(value) && (/[.eE]/.test(source) || !Number.isSafeInteger(value))) {
        rawMembers.getOrInsert(this, []).push([key, JSON.rawJSON(source)]);
      }
      if (key !== 'defaults' || !isObject(value)) return value;
      return { ...value, ...Object.fromEntries(rawMembers.get(value) ?? []) };
    });
  } catch (error) {
    // Too deep for a reviver, and so for the registry, which says that in its own words.
    if (error instanceof RangeError) return JSON.parse(text);
    throw error;
  }
}
