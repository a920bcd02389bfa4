import { type HashFunction, hasherFor, hashOfStored } from '../passwords.ts';
import type { Progress } from '../progress.ts';
import { PASSWORD_TYPE, type Secret } from '../records.ts';
import { chunksOf } from '../store/chunks.ts';
import type { Store } from '../store/store.ts';
import { type Draft, type ImportRecord, placed, type Unhashed } from './record.ts';

/** The size of Node's thread pool. */
const HASHES_AT_ONCE = 4;

/**
 * A password that its device has already keeps the stored hash, by which adapters recognise it. Only a `hashFunction`
 * that is given, and differs, replaces that.
 */
export async function hashDrafts(
  store: Store,
  drafts: Draft[],
  hashFunction: HashFunction | undefined,
  progress: Progress,
): Promise<ImportRecord[]> {
  const unhashed = drafts.filter((draft) => 'finish' in draft);
  const stored = unhashed.length === 0 ? new Map<Unhashed, Secret[]>() : await storedSecrets(store, unhashed, progress);
  const hashAnew = hasherFor(hashFunction ?? 'bcrypt', store.isDryRun);
  const entries: ImportRecord[] = new Array(drafts.length);
  const remaining = drafts.entries();
  let done = 0;

  async function finish(draft: Unhashed): Promise<ImportRecord> {
    const secrets = stored.get(draft) ?? [];
    stored.delete(draft);
    try {
      return await draft.finish(
        async (password) => (await hashOfStored(password, secrets, hashFunction)) ?? hashAnew(password),
      );
    } catch (error) {
      // Leaves the other loops nothing to do.
      drafts.length = 0;
      throw placed(draft.place, error);
    } finally {
      progress('Hashing', ++done, unhashed.length);
    }
  }
  async function work(): Promise<void> {
    for (const [index, draft] of remaining) entries[index] = 'finish' in draft ? await finish(draft) : draft;
  }
  await Promise.all(Array.from({ length: HASHES_AT_ONCE }, work));
  return entries;
}

/** If one changes before the import writes, no harm is done: its hash is still one of the file's password. */
function storedSecrets(store: Store, drafts: Unhashed[], progress: Progress): Promise<Map<Unhashed, Secret[]>> {
  async function read(): Promise<Map<Unhashed, Secret[]>> {
    const found = new Map<Unhashed, Secret[]>();
    let done = 0;
    for (const [tenant, ofTenant] of Map.groupBy(drafts, ({ tenant }) => tenant)) {
      for (const chunk of chunksOf(ofTenant)) {
        const ids = chunk.map(({ device }) => device);
        const byDevice = await store.credentials.ofEach(tenant, ids);
        for (const draft of chunk) {
          const logins = byDevice.get(draft.device)?.filter(({ type }) => type === PASSWORD_TYPE) ?? [];
          const secrets = logins.flatMap((login) => login.secrets);
          if (secrets.length > 0) found.set(draft, secrets);
        }
        done += chunk.length;
        progress('Comparing', done, drafts.length);
      }
    }
    return found;
  }
  return store.isDryRun ? store.write(read) : store.read(read);
}
