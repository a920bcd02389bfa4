import { checkedId } from '../../bundled/registry/ids.ts';
import { HASH_FUNCTIONS, type HashFunction } from '../../bundled/registry/passwords.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { type FlagValues, UsageError } from '../command.ts';
import { DATA_FLAGS } from '../data-flags.ts';

export const TENANT_FLAGS = {
  tenant: { value: '<id>', help: `The tenant of the devices (${DEFAULT_TENANT})` },
  ...DATA_FLAGS,
} as const;

export const HASH_FLAGS = {
  hash: { value: '<function>', help: 'For passwords: bcrypt (the default), or the much faster sha-256 or sha-512' },
} as const;

export const VIA_FLAGS = {
  via: { value: '<gateway>', repeatable: true, help: 'A device that may act for it. Repeatable; "" for none' },
} as const;

export function tenantOf({ tenant = DEFAULT_TENANT }: FlagValues<typeof TENANT_FLAGS>): string {
  return checkedId('tenant', tenant);
}

export function hashFunctionOf({ hash = 'bcrypt' }: FlagValues<typeof HASH_FLAGS>): HashFunction {
  const hashFunction = HASH_FUNCTIONS.find((name) => name === hash.toLowerCase());
  if (hashFunction === undefined) throw new UsageError(`--hash must be one of ${HASH_FUNCTIONS.join(', ')}`);
  return hashFunction;
}

export function gatewaysOf({ via }: FlagValues<typeof VIA_FLAGS>): string[] | undefined {
  return via.length === 0 ? undefined : via.filter((id) => id !== '').map((id) => checkedId('gateway', id));
}
