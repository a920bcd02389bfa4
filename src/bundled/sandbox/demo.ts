import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import type { Unstored } from '../registry/lookup-apis.ts';
import { digestPassword } from '../registry/passwords.ts';
import { CERTIFICATE_TYPE, type OwnedCredential, PASSWORD_TYPE, type StoredDevice } from '../registry/records.ts';
import type { Store } from '../registry/store/store.ts';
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
 * Adds those that are missing and fit the tenant's limit. They are stored without credentials, so outside
 * the sandbox nobody can be them.
 */
export function addDemoDevices(store: Store): void {
  const { tenants, devices, limits } = store;
  const missing = () => DEVICES.filter(([id]) => devices.get(DEFAULT_TENANT, id) === undefined);
  if (tenants.get(DEFAULT_TENANT) && missing().length === 0) return;
  store.write(() => {
    tenants.put(DEFAULT_TENANT, tenants.get(DEFAULT_TENANT) ?? {});
    const room = Math.max(0, limits.get(DEFAULT_TENANT, 'max-devices') - devices.count(DEFAULT_TENANT));
    for (const [id, device] of missing().slice(0, room)) devices.put(DEFAULT_TENANT, id, device);
  });
}

export function demoLogins({ ca, deviceSubject }: DemoCertificates): Unstored {
  const passwords = LOGINS.map(
    ([deviceId, authId, password]): OwnedCredential => ({
      'device-id': deviceId,
      type: PASSWORD_TYPE,
      'auth-id': authId,
      secrets: [digestPassword(password, 'sha-256')],
    }),
  );
  const certificate = { 'device-id': '4711', type: CERTIFICATE_TYPE, 'auth-id': deviceSubject, secrets: [{}] };
  const trustedCa = { ...ca, 'auto-provisioning-enabled': true };
  return { tenantId: DEFAULT_TENANT, trustedCa, credentials: [...passwords, certificate] };
}
