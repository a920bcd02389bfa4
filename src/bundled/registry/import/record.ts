import type { Hasher } from '../passwords.ts';
import type { Progress } from '../progress.ts';
import type { Secret } from '../records.ts';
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
  /** One that comes last sees the whole import. It checks that or adds to it, and is neither counted nor reported. */
  readonly kind: 'devices' | 'credentials' | 'last';
  readonly device: string;
  /** Its tenant must exist, or be the default one. */
  readonly needsTenant?: boolean;
  readonly givesPassword?: boolean;
  write(batch: DeviceBatch): void;
}

/** One checked record of a file, with its passwords hashed. */
export type ImportRecord = TenantRecord | DeviceRecord;

/** A checked record whose passwords are still to be hashed. */
export interface Unhashed extends Placed {
  readonly device: string;
  finish(hash: Hasher): Promise<DeviceRecord>;
}

export type Draft = ImportRecord | Unhashed;

export interface ReadOptions {
  /** A password that is replaced stays valid until then. */
  readonly keepOldUntil: number | undefined;
  /** Devices that lack a password will get one. */
  readonly generates: boolean;
  /** Whether the adapters take user names without a tenant. */
  readonly singleTenant: boolean;
  readonly warn: Warn;
  readonly progress: Progress;
  /** Hears of each password that a file gives, once it is hashed. */
  onPassword(secret: Secret): void;
}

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
