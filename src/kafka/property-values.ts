import { MAX_TIMER_MS, timerDelay } from '../util/timer-delay.ts';
import { UserError } from '../util/user-error.ts';

export type KafkaProperties = Readonly<Record<string, string>>;

export function positive(properties: KafkaProperties, name: string, fallback: number): number {
  const text = properties[name];
  if (!text) return fallback;
  if (!/^0*[1-9]\d*$/.test(text)) throw new UserError(`${name} must be a whole number above 0, not "${text}"`);
  return Number(text);
}

/** In milliseconds. 0 means no limit, as does Kafka's -1, and then it is the longest that a timer can wait. */
export function timeout(properties: KafkaProperties, name: string, fallback: number): number {
  const text = properties[name];
  if (!text) return fallback;
  if (!/^(\d+|-1)$/.test(text)) {
    throw new UserError(`${name} must be a whole number of milliseconds, or 0 for no limit, not "${text}"`);
  }
  return Number(text) > 0 ? timerDelay(Number(text)) : MAX_TIMER_MS;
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
