// JSON in which a default keeps the way it was written: adapters send 2.0 as a double, and 2 as an integer.
import { isObject } from '../../hono/json.ts';

const FRACTION_OR_EXPONENT = /"\s*:\s*-?\d+[.eE]/;

/** Not yet in TypeScript's library. */
const exactJson = JSON as unknown as {
  parse(
    text: string,
    reviver: (this: object, key: string, value: unknown, at: { source?: string }) => unknown,
  ): unknown;
  rawJSON(text: string): object;
};

/** As `JSON.parse`, but such a member of a `defaults` object becomes raw JSON, which is written back unchanged. */
export function parseRecordJson(text: string): unknown {
  // A reviver is several times slower.
  if (!FRACTION_OR_EXPONENT.test(text)) return JSON.parse(text);
  const rawMembers = new WeakMap<object, [name: string, raw: object][]>();
  try {
    return exactJson.parse(text, function (key, value, { source = '' }) {
      if (Number.isInteger(value) && /[.eE]/.test(source)) {
        rawMembers.getOrInsert(this, []).push([key, exactJson.rawJSON(source)]);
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
