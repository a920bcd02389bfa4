import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeUnicode } from '../../../config/text.ts';
import { DEFAULT_TENANT } from '../../../hono/tenant-id.ts';
import { UserError } from '../../../util/user-error.ts';
import { scopeOf } from '../edits.ts';
import { tenantObstacle } from '../logins.ts';
import { type HashFunction, hasherFor } from '../passwords.ts';
import type { Store } from '../store/store.ts';
import { readDeviceCsv } from './device-csv.ts';
import { readHonoFile } from './hono-files.ts';
import type { Draft, ImportRecord, Progress } from './record.ts';
import type { Replacement } from './report.ts';
import { Warnings } from './warnings.ts';
import { writeEntries } from './writing.ts';

const MAX_FILE_BYTES = 500 * 1024 * 1024;
/** The size of Node's thread pool. */
const HASHES_AT_ONCE = 4;
const ORDER = { tenants: 0, devices: 1, credentials: 2, check: 3 };

export interface ImportOptions {
  /** For the rows of a CSV file that name none. */
  readonly tenantId?: string | undefined;
  readonly hashFunction?: HashFunction | undefined;
  /** Whether the adapters take user names without a tenant. */
  readonly singleTenant?: boolean | undefined;
  readonly progress?: Progress | undefined;
}

export interface ImportReport {
  readonly counts: Record<'tenants' | 'devices' | 'credentials', number>;
  readonly replaced: Replacement[];
  readonly warnings: string[];
}

/** Adds or updates what Hono's JSON files and CSV files of devices hold: all of it, or nothing. */
export async function importFiles(
  store: Store,
  paths: readonly string[],
  options: ImportOptions,
): Promise<ImportReport> {
  const { tenantId = DEFAULT_TENANT, hashFunction = 'bcrypt', singleTenant = false, progress = () => {} } = options;
  const warnings = new Warnings();
  const reading = { hash: hasherFor(hashFunction, store.isDryRun), singleTenant, warn: warnings.add };
  const files: Draft[][] = [];
  for (const path of (await Promise.all(paths.map(filesAt))).flat()) {
    const text = decodeUnicode(path, await readFile(path).catch(cannotRead(path)));
    const isJson = /^\s*[[{]/.test(text) || /\.json$/i.test(path);
    files.push(isJson ? readHonoFile(path, text, reading) : readDeviceCsv(path, text, tenantId, reading));
  }
  // Hashed first, so that other writers are locked out only while the rows are written.
  const entries = await finish(files.flat(), progress);
  entries.sort((a, b) => ORDER[a.kind] - ORDER[b.kind]);
  const counts = { tenants: 0, devices: 0, credentials: 0 };
  const replaced: Replacement[] = [];
  const firstPlaces = new Map<string, string>();
  let written = 0;
  async function write(): Promise<void> {
    await writeEntries(store, entries, ({ kind, tenant, place }, replacement) => {
      if (kind !== 'check') counts[kind]++;
      if (replacement) replaced.push(replacement);
      if (kind === 'devices' || kind === 'credentials') firstPlaces.getOrInsert(tenant, place);
      progress('Writing', ++written, entries.length);
    });
    for (const [tenant, place] of firstPlaces) {
      const obstacle = tenantObstacle(tenant, await store.tenants.get(tenant));
      if (obstacle) warnings.add(place, obstacle);
    }
  }
  const only = entries[0]?.tenant ?? tenantId;
  const isOfOneTenant = entries.every(({ kind, tenant }) => kind !== 'tenants' && tenant === only);
  await store.write(write, isOfOneTenant && !store.isDryRun ? await scopeOf(store, only) : {});
  return { counts, replaced, warnings: warnings.lines() };
}

async function filesAt(path: string): Promise<string[]> {
  const stats = await stat(path).catch(cannotRead(path));
  if (stats.size > MAX_FILE_BYTES) throw new UserError(`${path} is larger than 500 MiB: split it`);
  if (/\.(xlsx?|ods|numbers)$/i.test(path)) throw new UserError(`${path} is a workbook: save the sheet as "CSV UTF-8"`);
  if (!stats.isDirectory()) return [path];
  const names = (await readdir(path).catch(cannotRead(path))).filter((name) => /^[^.].*\.(json|csv)$/i.test(name));
  if (names.length === 0) throw new UserError(`The folder ${path} has no .json or .csv file`);
  return (await Promise.all(names.sort().map((name) => filesAt(join(path, name))))).flat();
}

function cannotRead(path: string): (error: NodeJS.ErrnoException) => never {
  return ({ code }) => {
    throw new UserError(`Cannot read ${path}: ${code === 'ENOENT' ? 'there is no such file' : code}`);
  };
}

async function finish(drafts: Draft[], progress: Progress): Promise<ImportRecord[]> {
  const entries: ImportRecord[] = new Array(drafts.length);
  const remaining = drafts.entries();
  let done = 0;
  async function work(): Promise<void> {
    try {
      for (const [index, draft] of remaining) {
        entries[index] = typeof draft === 'function' ? await draft() : draft;
        progress('Hashing', ++done, drafts.length);
      }
    } catch (error) {
      // Leaves the other loops nothing to do.
      drafts.length = 0;
      throw error;
    }
  }
  await Promise.all(Array.from({ length: HASHES_AT_ONCE }, work));
  return entries;
}
