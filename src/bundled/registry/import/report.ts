// What an import has done to the records that were there before it.
import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../../hono/json.ts';
import { printable } from '../../../util/printable.ts';
import { isEnabled, type StoredTenant } from '../records.ts';
import { quoted } from '../registry-error.ts';
import type { DeviceBatch } from '../store/device-batch.ts';

const MAX_LINES = 50;

type Fields = Readonly<Record<string, unknown>>;

/** A tenant, or one of its devices. */
interface Subject {
  readonly tenant: string;
  readonly device?: string | undefined;
}

export interface Replacement extends Subject {
  /** Such as `disabled` and `removed via`. They name fields, and never hold a value. */
  readonly changes: readonly string[];
}

export function tenantFields(tenant: StoredTenant | undefined): Fields | undefined {
  return tenant && { ...tenant, enabled: isEnabled(tenant) };
}

/** With each of its credentials as one more field. Undefined if it is new. */
export function deviceFields(batch: DeviceBatch, id: string): Fields | undefined {
  const [record, logins] = [batch.get(id), batch.credentialsOf(id)];
  if (record === undefined && logins.length === 0) return undefined;
  const byName = logins.map((one) => [`${one.type} ${quoted(one['auth-id'])}`, { enabled: true, ...one }]);
  return { ...record, status: undefined, enabled: isEnabled(record ?? {}), ...Object.fromEntries(byName) };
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
