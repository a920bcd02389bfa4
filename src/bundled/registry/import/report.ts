// What an import has done to the records that were there before it.
import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../../hono/json.ts';
import { printable } from '../../../util/printable.ts';
import { isEnabled } from '../records.ts';
import { quoted } from '../registry-error.ts';
import type { Store } from '../store/store.ts';

const MAX_LINES = 50;

type Fields = Readonly<Record<string, unknown>>;

/** A tenant, or one of its devices. */
export interface Subject {
  readonly tenant: string;
  readonly device?: string | undefined;
}

export interface Replacement extends Subject {
  /** Such as `disabled` and `removed via`. They name fields, and never hold a value. */
  readonly changes: readonly string[];
}

/** The stored fields of a tenant, or of a device with each of its credentials as one more. Undefined if it is new. */
export function storedFields(
  { tenants, devices, credentials }: Store,
  { tenant, device }: Subject,
): Fields | undefined {
  const record = device === undefined ? tenants.get(tenant) : devices.get(tenant, device);
  const logins = device === undefined ? [] : credentials.of(tenant, device);
  if (record === undefined && logins.length === 0) return undefined;
  const byName = logins.map((one) => [`${one.type} ${quoted(one['auth-id'])}`, { enabled: true, ...one }]);
  const status = device === undefined ? record?.status : undefined;
  return { ...record, status, enabled: isEnabled(record ?? {}), ...Object.fromEntries(byName) };
}

/** Empty if nothing differs. */
export function changesBetween(before: Fields, after: Fields): string[] {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((name) => {
    const [old, now] = [before[name], after[name]];
    if (isDeepStrictEqual(old, now)) return [];
    if (name === 'enabled') return now ? 'enabled' : 'disabled';
    if (old === undefined || now === undefined) return `${old === undefined ? 'added' : 'removed'} ${name}`;
    const lost = isObject(old) && isObject(now) ? Object.keys(old).filter((key) => !Object.hasOwn(now, key)) : [];
    return `changed ${name}${lost.length > 0 ? ` (removed ${lost.join(', ')})` : ''}`;
  });
}

export function replacementLines(replaced: readonly Replacement[]): string[] {
  const lines = replaced.slice(0, MAX_LINES).map(({ tenant, device, changes }) => {
    const subject = `${device === undefined ? '' : `device ${quoted(device)} of `}tenant ${quoted(tenant)}`;
    return printable(`Replaced ${subject}: ${changes.join(', ')}`);
  });
  return replaced.length > MAX_LINES ? [...lines, `Replaced ${replaced.length - MAX_LINES} more`] : lines;
}
