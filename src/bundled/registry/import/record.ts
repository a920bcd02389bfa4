import { RegistryError } from '../registry-error.ts';
import type { Store } from '../store/store.ts';

/** One checked record of a file, with its passwords hashed. */
export interface ImportRecord {
  /** A check writes nothing. It comes last, and so sees the whole import. */
  readonly kind: 'tenants' | 'devices' | 'credentials' | 'check';
  /** Where a user finds it, such as `devices.csv, row 7`. */
  readonly place: string;
  write(store: Store): void;
}

/** A checked record whose passwords are still to be hashed. */
export type Draft = ImportRecord | (() => Promise<ImportRecord>);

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

export function writeEntries(
  store: Store,
  entries: Iterable<ImportRecord>,
  onWritten: (entry: ImportRecord) => void,
): void {
  store.changes.logsCreations = false;
  try {
    store.write(() => {
      for (const entry of entries) {
        at(entry.place, () => entry.write(store));
        onWritten(entry);
      }
    });
  } finally {
    store.changes.logsCreations = true;
  }
}
