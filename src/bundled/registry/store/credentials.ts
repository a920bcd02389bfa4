import type { Credential, OwnedCredential } from '../records.ts';
import { credentialOf } from './device-batch.ts';
import { loadDevices } from './device-rows.ts';
import type { DevicesTable } from './devices.ts';
import type { Finder, Session } from './session.ts';

export class CredentialsTable {
  readonly #session: Session;
  readonly #devices: DevicesTable;
  readonly #find: Finder<'credentials'>;

  constructor(session: Session, devices: DevicesTable) {
    this.#session = session;
    this.#devices = devices;
    this.#find = session.finder('credentials', ['tenant', 'type', 'auth_id']);
  }

  async find(tenant: string, type: string, authId: string): Promise<OwnedCredential | undefined> {
    const row = await this.#find(tenant, type, authId);
    return row && { ...credentialOf(row), 'device-id': row.device };
  }

  async of(tenant: string, deviceId: string): Promise<Credential[]> {
    return (await this.ofEach(tenant, [deviceId])).get(deviceId) ?? [];
  }

  async ofEach(tenant: string, deviceIds: readonly string[]): Promise<Map<string, Credential[]>> {
    const rows = await loadDevices(this.#session, tenant, deviceIds);
    return new Map(Array.from(rows, ([id, { credentials }]) => [id, credentials.map(credentialOf)]));
  }

  /** Replaces all of the device's credentials. */
  put(tenant: string, deviceId: string, credentials: readonly Credential[]): Promise<void> {
    return this.#devices.edit(tenant, [deviceId], (batch) => batch.putCredentials(deviceId, credentials));
  }
}
