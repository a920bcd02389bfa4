import type { Hasher } from '../passwords.ts';
import { RegistryError } from '../registry-error.ts';
import type { Store } from '../store/store.ts';
import { changesBetween, type Replacement, type Subject, storedFields } from './report.ts';
import type { Warn } from './warnings.ts';

/** One checked record of a file, with its passwords hashed. */
export interface ImportRecord extends Subject {
  /** A check writes nothing. It comes last, and so sees the whole import. */
  readonly kind: 'tenants' | 'devices' | 'credentials' | 'check';
  /** Where a user finds it, such as `devices.csv, row 7`. */
  readonly place: string;
  write(store: Store): void;
}

/** A checked record whose passwords are still to be hashed. */
export type Draft = ImportRecord | (() => Promise<ImportRecord>);

export interface ReadOptions {
  readonly hash: Hasher;
  /** Whether the adapters take user names without a tenant. */
  readonly singleTenant: boolean;
  readonly warn: Warn;
}

export type Progress = (step: string, done: number, total: number) => void;

/** Says where in a file an error of the registry comes from. */
export function placed(place: string, error: unknown): unknown {
  return error instanceof RegistryError ? new RegistryError(error.status, `${place}: ${error.message}`) : error;
}

export function at<Result>(place: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw placed(place, error);
  }
}

/** In one transaction. `onWritten` also hears what an entry has replaced, if it differs. */
export function writeEntries(
  store: Store,
  entries: Iterable<ImportRecord>,
  onWritten: (entry: ImportRecord, replaced: Replacement | undefined) => void,
): void {
  store.changes.logsCreations = false;
  try {
    store.write(() => {
      for (const entry of entries) {
        const { kind, tenant, device } = entry;
        const before = kind === 'check' ? undefined : storedFields(store, entry);
        at(entry.place, () => entry.write(store));
        const changes = before ? changesBetween(before, storedFields(store, entry) ?? {}) : [];
        // The credentials of a device that had none are new, although the device is not.
        const isNew = kind === 'credentials' && changes.every((change) => change.startsWith('added'));
        onWritten(entry, changes.length === 0 || isNew ? undefined : { tenant, device, changes });
      }
    });
  } finally {
    store.changes.logsCreations = true;
  }
}
