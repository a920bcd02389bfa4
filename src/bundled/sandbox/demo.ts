import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { LOOPBACK_ONLY } from '../../hono/secret-fields.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import type { Unstored } from '../registry/lookup-apis.ts';
import { digestPassword } from '../registry/passwords.ts';
import { CERTIFICATE_TYPE, type OwnedCredential, PASSWORD_TYPE, type StoredDevice } from '../registry/records.ts';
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
export async function addDemoDevices(dataDirectory: string): Promise<void> {
  const marker = join(dataDirectory, 'demo-devices-added');
  await withStore(dataDirectory, async (store) => {
    const { tenants, devices, limits, changes } = store;
    if (existsSync(marker) && changes.latestId() > 0) return;
    await store.write(() => {
      tenants.put(DEFAULT_TENANT, tenants.get(DEFAULT_TENANT) ?? {});
      const missing = DEVICES.filter(([id]) => devices.get(DEFAULT_TENANT, id) === undefined);
      const room = Math.max(0, limits.get(DEFAULT_TENANT, 'max-devices') - devices.count(DEFAULT_TENANT));
      for (const [id, device] of missing.slice(0, room)) devices.put(DEFAULT_TENANT, id, device);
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
