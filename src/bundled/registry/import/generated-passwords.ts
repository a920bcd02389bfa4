import { applyEdit } from '../edits.ts';
import { requireUsableAuthId } from '../logins.ts';
import { writeNewFile } from '../new-file.ts';
import { generatePassword } from '../passwords.ts';
import { PASSWORD_TYPE } from '../records.ts';
import type { DeviceBatch } from '../store/device-batch.ts';
import { BYTE_ORDER_MARK, csvLine, isAscii, textCell } from './csv-writing.ts';
import type { DeviceRecord, ImportRecord, ReadOptions } from './record.ts';

export interface Generation {
  /** Where the passwords go. It must not exist. */
  readonly file: string;
  /** Devices that have a password get a new one too. */
  readonly rotates: boolean;
}

/** The passwords that one import makes for its devices. */
export class GeneratedPasswords {
  /** How many of them replace another. */
  rotated = 0;
  isSaved = false;
  readonly #generation: Generation;
  readonly #options: ReadOptions;
  /** By device. */
  readonly #lines = new Map<string, string>();

  constructor(generation: Generation, options: ReadOptions) {
    this.#generation = generation;
    this.#options = options;
  }

  get count(): number {
    return this.#lines.size;
  }

  has(entry: ImportRecord): boolean {
    return entry.kind !== 'tenants' && this.#lines.has(keyOf(entry));
  }

  /** One for each device of the import that it gives no password. They come last, so nothing replaces what they set. */
  recordsFor(entries: readonly ImportRecord[]): DeviceRecord[] {
    const ofDevices = entries.filter((entry) => entry.kind !== 'tenants');
    const byKey = new Map(ofDevices.filter(({ kind }) => kind === 'devices').map((entry) => [keyOf(entry), entry]));
    for (const entry of ofDevices) if (entry.givesPassword) byKey.delete(keyOf(entry));
    return Array.from(byKey.values(), ({ place, tenant, device }) => ({
      kind: 'last',
      place,
      tenant,
      device,
      write: (batch) => this.#generate(batch, device),
    }));
  }

  /** As a file that an import reads. Without any password there is none. */
  async save(): Promise<void> {
    if (this.count === 0) return;
    const head =
      (this.#lines.values().every(isAscii) ? '' : BYTE_ORDER_MARK) +
      csvLine(['device-id', 'tenant', 'auth-id', 'password']);
    await writeNewFile(this.#generation.file, [head, ...this.#lines.values()]);
    this.isSaved = true;
  }

  #generate(batch: DeviceBatch, id: string): void {
    const logins = batch.credentialsOf(id);
    const current = logins.find(({ type }) => type === PASSWORD_TYPE);
    const hasPassword = current !== undefined && current.secrets.length > 0;
    // A device that has a certificate or a gateway needs none.
    const needsNone = current ? hasPassword && !this.#generation.rotates : logins.length > 0 || hasGateway(batch, id);
    if (needsNone) return;
    const { keepOldUntil, singleTenant } = this.#options;
    const [password, secret] = generatePassword();
    const authId = applyEdit(batch, id, { password: secret, keepOldUntil })?.['auth-id'] as string;
    requireUsableAuthId(batch.tenantId, authId, singleTenant, 'give the row an auth-id without @');
    if (hasPassword) this.rotated++;
    const line = csvLine([textCell(id), textCell(batch.tenantId), textCell(authId), password]);
    this.#lines.set(keyOf({ tenant: batch.tenantId, device: id }), line);
  }
}

function keyOf({ tenant, device }: Pick<DeviceRecord, 'tenant' | 'device'>): string {
  return `${tenant}/${device}`;
}

function hasGateway(batch: DeviceBatch, id: string): boolean {
  const { via = [], viaGroups = [] } = batch.get(id) ?? {};
  return via.length + viaGroups.length > 0;
}
