import { checkedId } from '../../bundled/registry/ids.ts';
import { HASH_FUNCTIONS, type HashFunction } from '../../bundled/registry/passwords.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import { duration } from '../../config/value-types.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { type FlagValues, UsageError } from '../command.ts';
import { DATA_FLAGS } from '../data-flags.ts';

const MAX_KEEP_OLD_MS = 3650 * 86_400_000;

export const TENANT_FLAGS = {
  tenant: { value: '<id>', help: `The tenant of the devices (${DEFAULT_TENANT})` },
  ...DATA_FLAGS,
} as const;

export const HASH_FLAGS = {
  hash: { value: '<function>', help: 'For your own passwords: bcrypt (the default), or the faster sha-256 or sha-512' },
} as const;

export const KEEP_OLD_FLAGS = {
  'keep-old': {
    value: '<duration>',
    help: 'How long a replaced password stays valid, such as 7d. 0 ends old ones now',
  },
} as const;

export const VIA_FLAGS = {
  via: { value: '<gateway>', repeatable: true, help: 'A device that may act for it. Repeatable; "" for none' },
} as const;

export function tenantOf({ tenant = DEFAULT_TENANT }: FlagValues<typeof TENANT_FLAGS>): string {
  return checkedId('tenant', tenant);
}

export function hashFunctionOf({ hash }: FlagValues<typeof HASH_FLAGS>): HashFunction | undefined {
  if (hash === undefined) return undefined;
  const hashFunction = HASH_FUNCTIONS.find((name) => name === hash.toLowerCase());
  if (hashFunction === undefined) throw new UsageError(`--hash must be one of ${HASH_FUNCTIONS.join(', ')}`);
  return hashFunction;
}

/** A number without a unit is refused, since seconds in place of days would lock a fleet out. */
export function keepOldMsOf({ 'keep-old': text }: FlagValues<typeof KEEP_OLD_FLAGS>): number | undefined {
  if (text === undefined) return undefined;
  const ms = duration('s', 0, MAX_KEEP_OLD_MS).parse(text);
  if (ms !== undefined && (ms === 0 || !/^\d+$/.test(text))) return ms;
  throw new UsageError(`--keep-old must be 0 or a duration such as 90m, 24h or 30d, not ${quoted(text)}`);
}

export function gatewaysOf({ via }: FlagValues<typeof VIA_FLAGS>): string[] | undefined {
  return via.length === 0 ? undefined : via.filter((id) => id !== '').map((id) => checkedId('gateway', id));
}
