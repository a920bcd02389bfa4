import { isDeepStrictEqual } from 'node:util';
import { stillReplaced } from '../certificate-secrets.ts';
import { storedJson } from '../nesting.ts';
import { parseRecordJson } from '../record-json.ts';
import { type Credential, isEnabled, type StoredDevice } from '../records.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { ChangeLog } from './changes.ts';
import { type Limits, requireWithin } from './limits.ts';
import { newestSecretOf } from './newest-secret.ts';
import { statusTime, statusWith } from './record-status.ts';
import type { Schema } from './schema.ts';

export type CredentialRow = Schema['credentials'];

/** One device id, whether or not it is registered. */
export interface DeviceRows {
  readonly data: string | undefined;
  readonly credentials: readonly CredentialRow[];
}

export interface DeviceChange {
  readonly id: string;
  readonly before: DeviceRows;
  readonly after: DeviceRows;
}

/**
 * Some devices of one tenant with their credentials, which are read together, edited in memory and saved together. A
 * statement for each would take an import of a million devices hours on a database that is a millisecond away.
 */
export class DeviceBatch {
  readonly tenantId: string;
  readonly #stored: ReadonlyMap<string, DeviceRows>;
  readonly #edited = new Map<string, DeviceRows>();
  readonly #limits: Limits;
  readonly #log: ChangeLog;
  #count: number;

  /** `count` is that of all the tenant's devices. */
  constructor(
    tenantId: string,
    stored: ReadonlyMap<string, DeviceRows>,
    count: number,
    limits: Limits,
    log: ChangeLog,
  ) {
    this.tenantId = tenantId;
    this.#stored = stored;
    this.#count = count;
    this.#limits = limits;
    this.#log = log;
  }

  get changes(): DeviceChange[] {
    return Array.from(this.#edited, ([id, after]) => ({ id, before: this.#stored.get(id) as DeviceRows, after }));
  }

  get(id: string): StoredDevice | undefined {
    return deviceOf(this.#rows(id).data);
  }

  /** The `status` of `device` is ignored: the registry keeps its own. */
  put(id: string, { status: _, ...device }: StoredDevice): void {
    const before = this.get(id);
    if (before === undefined) requireWithin(this.#limits, this.tenantId, 'max-devices', ++this.#count);
    else if (isSameJson(this.#rows(id).data as string, storedJson({ ...device, status: before.status }))) return;
    const status = before ? statusWith(before, { updated: statusTime() }) : { created: statusTime() };
    this.#write(id, { ...device, status });
    const [change, enabled] = [before ? 'UPDATE' : 'CREATE', isEnabled(device)] as const;
    this.#log.add({ type: 'device-change-v1', 'tenant-id': this.tenantId, 'device-id': id, change, enabled }, !before);
  }

  /** In the device's `status`, which adapters need not hear of. */
  setFlag(id: string, flag: string): void {
    const device = this.get(id) as StoredDevice;
    this.#write(id, { ...device, status: statusWith(device, { [flag]: true }) });
  }

  credentialsOf(id: string): Credential[] {
    return this.#rows(id).credentials.map(credentialOf);
  }

  /** Replaces all of the device's credentials. An auth-id of another device is refused only when they are saved. */
  putCredentials(id: string, given: readonly Credential[]): void {
    const { tenantId: tenant } = this;
    const removed = this.credentialsOf(id);
    // A device that is above a lowered limit can still have its passwords changed.
    if (given.length > removed.length) requireWithin(this.#limits, tenant, 'max-credentials-per-device', given.length);
    const rows = new Map<string, CredentialRow>();
    for (const { type, 'auth-id': authId, ...rest } of given.map((one) => stillReplaced(one, removed))) {
      const newest_secret = newestSecretOf({ type, secrets: rest.secrets });
      const row = { tenant, device: id, type, auth_id: authId, data: storedJson(rest), newest_secret };
      if (rows.getOrInsert(loginKey(row), row) !== row) {
        throw new RegistryError(400, `The auth-id ${quoted(authId)} is given twice`);
      }
    }
    const credentials = [...rows.keys()].sort().map((key) => rows.get(key) as CredentialRow);
    const { data, credentials: before } = this.#rows(id);
    const isKept = (old: CredentialRow): boolean => isSameJson(old.data, rows.get(loginKey(old))?.data ?? '');
    if (before.length === rows.size && before.every(isKept)) return;
    this.#edited.set(id, { data, credentials });
    const isCreation = removed.every(({ secrets }) => secrets.length === 0);
    this.#log.add({ type: 'credentials-change-v1', 'tenant-id': tenant, 'device-id': id }, isCreation);
  }

  /** Replaces those of the same type, and keeps the others. */
  setCredential(id: string, credential: Credential): void {
    this.putCredentials(id, [...this.credentialsOf(id).filter(({ type }) => type !== credential.type), credential]);
  }

  #write(id: string, device: StoredDevice): void {
    this.#edited.set(id, { data: storedJson(device), credentials: this.#rows(id).credentials });
  }

  #rows(id: string): DeviceRows {
    const rows = this.#edited.get(id) ?? this.#stored.get(id);
    if (rows === undefined) throw new Error('a device is used that is not in its batch');
    return rows;
  }
}

/** The order of keys does not count. */
function isSameJson(one: string, other: string): boolean {
  return (
    one === other || (one.length === other.length && isDeepStrictEqual(parseRecordJson(one), parseRecordJson(other)))
  );
}

export function deviceOf(data: string | undefined): StoredDevice | undefined {
  return data === undefined ? undefined : (parseRecordJson(data) as StoredDevice);
}

export function credentialOf({ type, auth_id, data }: CredentialRow): Credential {
  return { type, 'auth-id': auth_id, ...JSON.parse(data) };
}

/** What is unique within a tenant, as the database sees it. An auth-id has no NUL. */
export function loginKey({ type, auth_id }: Pick<CredentialRow, 'type' | 'auth_id'>): string {
  return `${type}\0${auth_id}`.toWellFormed();
}
