import type { Credential, OwnedCredential } from '../records.ts';
import { credentialOf } from './device-batch.ts';
import type { DevicesTable } from './devices.ts';
import type { Session } from './session.ts';

export class CredentialsTable {
  readonly #session: Session;
  readonly #devices: DevicesTable;

  constructor(session: Session, devices: DevicesTable) {
    this.#session = session;
    this.#devices = devices;
  }

  async find(tenant: string, type: string, authId: string): Promise<OwnedCredential | undefined> {
    const all = this.#session.db.selectFrom('credentials').selectAll().where('tenant', '=', tenant);
    const row = await all.where('type', '=', type).where('auth_id', '=', authId).executeTakeFirst();
    return row && { ...credentialOf(row), 'device-id': row.device };
  }

  async of(tenant: string, deviceId: string): Promise<Credential[]> {
    const all = this.#session.db.selectFrom('credentials').selectAll().where('tenant', '=', tenant);
    return (await all.where('device', '=', deviceId).orderBy('type').orderBy('auth_id').execute()).map(credentialOf);
  }

  /** Replaces all of the device's credentials. */
  put(tenant: string, deviceId: string, credentials: readonly Credential[]): Promise<void> {
    return this.#devices.edit(tenant, [deviceId], (batch) => batch.putCredentials(deviceId, credentials));
  }
}
