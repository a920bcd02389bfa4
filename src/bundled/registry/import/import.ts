import { readdir, readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { decodeUnicode } from '../../../config/text.ts';
import { messageOf } from '../../../hono/failure.ts';
import { DEFAULT_TENANT } from '../../../hono/tenant-id.ts';
import { UserError } from '../../../util/user-error.ts';
import { scopeOf } from '../edits.ts';
import { tenantObstacle } from '../logins.ts';
import { requireCreatable } from '../new-file.ts';
import type { HashFunction } from '../passwords.ts';
import type { Progress } from '../progress.ts';
import type { Store } from '../store/store.ts';
import { BcryptCost } from './bcrypt-cost.ts';
import { readDeviceCsv } from './device-csv.ts';
import { GeneratedPasswords, type Generation } from './generated-passwords.ts';
import { hashDrafts } from './hashing.ts';
import { readHonoFile } from './hono-files.ts';
import type { Draft, ImportRecord, ReadOptions } from './record.ts';
import type { Replacement } from './report.ts';
import { Warnings } from './warnings.ts';
import { writeEntries } from './writing.ts';

const MAX_FILE_BYTES = 500 * 1024 * 1024;
const ORDER = { tenants: 0, devices: 1, credentials: 2, last: 3 };

export interface ImportOptions {
  /** For the rows of a CSV file that name none. */
  readonly tenantId?: string | undefined;
  /** For new passwords, bcrypt by default. If it is given, passwords with another hash are hashed again. */
  readonly hashFunction?: HashFunction | undefined;
  /** How long a password that is replaced stays valid. */
  readonly keepOldMs?: number | undefined;
  readonly generation?: Generation | undefined;
  /** Whether the adapters take user names without a tenant. */
  readonly singleTenant?: boolean | undefined;
  readonly progress?: Progress | undefined;
}

export interface ImportReport {
  readonly counts: Record<'tenants' | 'devices' | 'credentials', number>;
  readonly unchanged: number;
  readonly replaced: Replacement[];
  /** How many passwords were generated, and how many of those replace another. */
  readonly passwords: { readonly generated: number; readonly rotated: number };
  readonly warnings: string[];
}

/** Adds or updates what Hono's JSON files and CSV files of devices hold: all of it, or nothing. */
export async function importFiles(
  store: Store,
  paths: readonly string[],
  options: ImportOptions,
): Promise<ImportReport> {
  const { tenantId = DEFAULT_TENANT, keepOldMs, generation, singleTenant = false, progress = () => {} } = options;
  if (generation) await requireCreatable(generation.file);
  const [warnings, bcryptCost] = [new Warnings(), new BcryptCost()];
  const reading: ReadOptions = {
    keepOldUntil: keepOldMs === undefined ? undefined : Date.now() + keepOldMs,
    generates: generation !== undefined,
    singleTenant,
    warn: warnings.add,
    progress,
    onPassword: bcryptCost.add,
  };
  // Hashed first, so that other writers are locked out only while the rows are written.
  const read = await hashDrafts(store, await readFiles(paths, tenantId, reading), options.hashFunction, progress);
  const passwords = generation && new GeneratedPasswords(generation, reading);
  const entries = read.concat(passwords?.recordsFor(read) ?? []).sort((a, b) => ORDER[a.kind] - ORDER[b.kind]);
  const counts = { tenants: 0, devices: 0, credentials: 0 };
  const replaced: Replacement[] = [];
  const firstPlaces = new Map<string, string>();
  const unchanged: ImportRecord[] = [];
  let written = 0;
  async function write(): Promise<void> {
    await writeEntries(store, entries, (entry, outcome) => {
      const { kind, tenant, place } = entry;
      if (kind !== 'last') counts[kind]++;
      if (outcome === 'unchanged') unchanged.push(entry);
      else if (outcome !== 'new') replaced.push(outcome);
      if (kind === 'devices' || kind === 'credentials') firstPlaces.getOrInsert(tenant, place);
      progress('Writing', ++written, entries.length);
    });
    for (const [tenant, place] of firstPlaces) {
      const obstacle = tenantObstacle(tenant, await store.tenants.get(tenant));
      if (obstacle) warnings.add(place, obstacle);
    }
    // Before the commit, so that the registry never has a password that nobody else has.
    if (!store.isDryRun) await passwords?.save();
  }
  const only = entries[0]?.tenant ?? tenantId;
  const isOfOneTenant = entries.every(({ kind, tenant }) => kind !== 'tenants' && tenant === only);
  await store.write(write, isOfOneTenant && !store.isDryRun ? await scopeOf(store, only) : {}).catch((error) => {
    if (!passwords?.isSaved) throw error;
    // A commit that has failed may still have happened.
    const remedy = 'Keep it, repeat the import without generating passwords, and import it too with --hash sha-256';
    throw new UserError(`The passwords in ${generation?.file} may not be stored (${messageOf(error)}). ${remedy}`);
  });
  return {
    counts,
    unchanged: unchanged.filter((entry) => !passwords?.has(entry)).length,
    replaced,
    passwords: { generated: passwords?.count ?? 0, rotated: passwords?.rotated ?? 0 },
    warnings: [...warnings.lines(), ...bcryptCost.warnings()],
  };
}

async function readFiles(paths: readonly string[], tenantId: string, options: ReadOptions): Promise<Draft[]> {
  const files: Draft[][] = [];
  for (const path of (await Promise.all(paths.map(filesAt))).flat()) {
    const text = decodeUnicode(path, await readFile(path).catch(cannotRead(path)));
    const isJson = /^\s*[[{]/.test(text) || /\.json$/i.test(path);
    files.push(isJson ? readHonoFile(path, text, options) : readDeviceCsv(path, text, tenantId, options));
  }
  return files.flat();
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
