import { UserError } from '../util/user-error.ts';

export type KafkaProperties = Readonly<Record<string, string>>;

/** Timers overflow a little above this. */
const MAX_NUMBER = 2_000_000_000;

export function positive(properties: KafkaProperties, name: string, fallback: number): number {
  const text = properties[name];
  if (!text) return fallback;
  if (!/^0*[1-9]\d*$/.test(text)) throw new UserError(`${name} must be a whole number above 0, not "${text}"`);
  return Math.min(Number(text), MAX_NUMBER);
}

/** One of `allowed`, in any letter case. Unless told otherwise, the first is the default. */
export function choice<const Value extends string>(
  properties: KafkaProperties,
  name: string,
  allowed: readonly [Value, ...Value[]],
  fallback: string = allowed[0],
): Value {
  const text = properties[name] || fallback;
  const value = allowed.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
  if (value === undefined) throw new UserError(`${name} ${text} is not supported: use one of ${allowed.join(', ')}`);
  return value;
}
