// `--crl`, which gives a tenant's CAs their revocation lists.
import { statSync } from 'node:fs';
import { type PreparedCrl, prepareCrl, storeCrl } from '../../bundled/registry/crls.ts';
import { quoted } from '../../bundled/registry/registry-error.ts';
import type { Store } from '../../bundled/registry/store/store.ts';
import { blaming, readBytes } from '../../config/files.ts';
import { pemCrls, pemTextOf } from '../../config/pem.ts';
import { UserError } from '../../util/user-error.ts';

const MAX_FILE_BYTES = 64 * 1024 * 1024;

export const CRL_FLAGS = {
  crl: { value: '<file>', repeatable: true, help: 'A revocation list of one of its CAs. Repeatable; "" removes all' },
} as const;

interface CrlEdit {
  readonly removesAll: boolean;
  /** The oldest first. */
  readonly crls: readonly PreparedCrl[];
}

export function crlEditOf(paths: readonly string[]): CrlEdit {
  const crls = paths.filter((path) => path !== '').flatMap((path) => blaming('--crl', () => readCrls(path)));
  return { removesAll: paths.includes(''), crls: crls.sort((a, b) => a.thisUpdate - b.thisUpdate) };
}

/** Within a write, after the tenant has its CAs. */
export async function applyCrlEdit(store: Store, tenantId: string, { removesAll, crls }: CrlEdit): Promise<void> {
  if (removesAll) await store.crls.removeAll(tenantId);
  for (const crl of crls) await storeCrl(store, tenantId, crl);
  for (const { issuer, nextUpdate = Number.POSITIVE_INFINITY } of crls) {
    if (nextUpdate < Date.now())
      console.warn(`The CRL of ${quoted(issuer)} is out of date, but holds until you replace it`);
  }
}

/** Parts of a line of text, and the same as data. */
export async function describeCrls(store: Store, tenantId: string): Promise<[texts: string[], data: object]> {
  const crls = (await store.crls.of(tenantId)).map(({ name, count, this_update, next_update }) => ({
    issuer: name,
    revoked: count,
    'this-update': new Date(this_update).toISOString(),
    'next-update': next_update === null ? undefined : new Date(next_update).toISOString(),
    'out-of-date': next_update !== null && next_update < Date.now(),
  }));
  const texts = crls.map(({ issuer, revoked, 'next-update': due, 'out-of-date': isLate }) => {
    const state = due === undefined ? '' : `, ${isLate ? 'out of date since' : 'next update'} ${due}`;
    return `crl=${issuer} (${revoked} revoked${state})`;
  });
  return [texts, crls.length > 0 ? { crls } : {}];
}

function readCrls(path: string): PreparedCrl[] {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_FILE_BYTES) {
    throw new UserError(`${path} is larger than 64 MiB`);
  }
  const bytes = readBytes(path);
  const ders = pemCrls(path, pemTextOf(path, bytes));
  return (ders.length > 0 ? ders : [bytes]).map((der) => prepareCrl(path, der));
}
