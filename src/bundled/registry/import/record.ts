import type { Hasher } from '../passwords.ts';
import { RegistryError } from '../registry-error.ts';
import type { DeviceBatch } from '../store/device-batch.ts';
import type { Store } from '../store/store.ts';
import type { Warn } from './warnings.ts';

interface Placed {
  /** Where a user finds it, such as `devices.csv, row 7`. */
  readonly place: string;
  readonly tenant: string;
}

export interface TenantRecord extends Placed {
  readonly kind: 'tenants';
  write(store: Store): Promise<void>;
}

export interface DeviceRecord extends Placed {
  /** A check writes nothing. It comes last, and so sees the whole import. */
  readonly kind: 'devices' | 'credentials' | 'check';
  readonly device: string;
  /** Its tenant must exist, or be the default one. */
  readonly needsTenant?: boolean;
  write(batch: DeviceBatch): void;
}

/** One checked record of a file, with its passwords hashed. */
export type ImportRecord = TenantRecord | DeviceRecord;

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
