import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LOOPBACK_ONLY } from '../../hono/secret-fields.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { requireTenant } from '../registry/edits.ts';
import { digestPassword } from '../registry/passwords.ts';
import type { Unstored } from '../registry/records.ts';
import { CERTIFICATE_TYPE, type OwnedCredential, PASSWORD_TYPE, type StoredDevice } from '../registry/records.ts';
import type { StoreLocation } from '../registry/store/location.ts';
import { withStore } from '../registry/store/store.ts';
import type { DemoCertificates } from './demo-certificates.ts';

/** The devices that the examples of Hono's user guide rely on. */
const DEVICES: [id: string, device: StoredDevice][] = [
  ['4711', { via: ['gw-1'] }],
  ['4712', { via: ['gw-1'] }],
  ['gw-1', {}],
];

/** The guide calls the gateway both `gw` and `gw1`. */
const LOGINS = [
  ['4711', 'sensor1', 'hono-secret'],
  ['gw-1', 'gw', 'gw-secret'],
  ['gw-1', 'gw1', 'gw-secret'],
] as const;

/**
 * Adds those that fit the tenant's limit, once for each registry file, so that one which is removed stays removed. They
 * are stored without credentials, so outside the sandbox nobody can be them.
 */
export async function addDemoDevices(location: StoreLocation): Promise<void> {
  const marker = join(location.dataDirectory, 'demo-devices-added');
  await withStore(location, async (store) => {
    const { devices, limits, changes } = store;
    if (existsSync(marker) && (await changes.latestId()) > 0) return;
    await store.write(async () => {
      await requireTenant(store, DEFAULT_TENANT);
      let room = (await limits.of(DEFAULT_TENANT))['max-devices'] - (await devices.count(DEFAULT_TENANT));
      for (const [id, device] of DEVICES) {
        if (!(await devices.get(DEFAULT_TENANT, id)) && room-- > 0) await devices.put(DEFAULT_TENANT, id, device);
      }
    });
    writeFileSync(marker, '', { mode: 0o600 });
  });
}

export function demoLogins({ ca, deviceSubject }: DemoCertificates): Unstored {
  const passwords = LOGINS.map(
    ([deviceId, authId, password]): OwnedCredential => ({
      'device-id': deviceId,
      type: PASSWORD_TYPE,
      'auth-id': authId,
      secrets: [{ ...digestPassword(password, 'sha-256'), [LOOPBACK_ONLY]: true }],
    }),
  );
  const certificate = { 'device-id': '4711', type: CERTIFICATE_TYPE, 'auth-id': deviceSubject, secrets: [{}] };
  const trustedCa = { ...ca, 'auto-provisioning-enabled': true };
  return { tenantId: DEFAULT_TENANT, trustedCa, credentials: [...passwords, certificate] };
}
