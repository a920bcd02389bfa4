import { text, type ValueType } from './value-types.ts';

export interface Setting<Value = unknown> {
  readonly type: ValueType<Value>;
  readonly about: string;
  readonly default?: string;
  readonly aliases?: readonly string[];
  readonly secret?: true;
}

export type Section = Readonly<Record<string, Setting>>;

export function setting<Value>(type: ValueType<Value>, about: string): Setting<Value>;
export function setting<Value>(
  type: ValueType<Value>,
  about: string,
  fallback: string,
): Setting<Value> & { default: string };
export function setting<Value>(type: ValueType<Value>, about: string, fallback?: string): Setting<Value> {
  return { type, about, default: fallback };
}

export const secret = (about: string): Setting<string> => ({ type: text, about, secret: true });

export const fullName = (prefix: string, key: string): string => (prefix === '' ? key : `${prefix}_${key}`);
