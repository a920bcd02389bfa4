// Flags that the benchmark and the profiler share.
import { UserError } from '../src/util/user-error.ts';
import type { Tuning } from './servers/mooring.ts';

export const TUNING_FLAGS = {
  env: { type: 'string', multiple: true },
  'node-flag': { type: 'string', multiple: true },
  help: { type: 'boolean' },
} as const;

export const TUNING_HELP = `  --env NAME=value      A setting for Mooring. May be repeated
  --node-flag=--flag    A flag for Mooring's Node. May be repeated`;

export function tuningOf(flags: { env?: string[]; 'node-flag'?: string[] }): Tuning {
  const pairs = (flags.env ?? []).map((pair) => {
    const [, name, value] = /^(.+?)=(.*)$/s.exec(pair) ?? [];
    if (name === undefined) throw new UserError(`--env takes NAME=value, not ${pair}`);
    return [name, value];
  });
  return { env: Object.fromEntries(pairs), node: [process.execPath, ...(flags['node-flag'] ?? [])] };
}

export function namesOf(items: readonly { name: string }[]): string {
  return items.map(({ name }) => name).join(', ');
}

/** The items that a comma-separated list names, in their own order. Without a list, all. */
export function pick<Item extends { name: string }>(items: readonly Item[], list: string | undefined): Item[] {
  if (list === undefined) return [...items];
  const names = list.split(',');
  const unknown = names.find((name) => !items.some((item) => item.name === name));
  if (unknown !== undefined) throw new UserError(`"${unknown}" is not one of ${namesOf(items)}`);
  return items.filter(({ name }) => names.includes(name));
}

export function positive(flag: string, text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new UserError(`--${flag} takes a number above 0, not ${text}`);
}
