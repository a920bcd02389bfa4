import { CERTIFICATE_TYPE, DEFAULT_TENANT, PASSWORD_TYPE, type Secret, type StoredDevice } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import type { Store } from './store/store.ts';

/** What is undefined stays as it is. */
export interface DeviceEdit {
  readonly enabled?: boolean | undefined;
  readonly via?: readonly string[] | undefined;
  readonly password?: Secret | undefined;
  /** For the password. It defaults to the one that the device has, else to its id. */
  readonly authId?: string | undefined;
  readonly subjectDn?: string | undefined;
}

/** The default tenant needs no setting up. Any other unknown name is more likely a typing error. */
export function requireTenant({ tenants }: Store, tenantId: string): void {
  if (tenants.get(tenantId)) return;
  if (tenantId === DEFAULT_TENANT) tenants.put(tenantId, {});
  else throw new RegistryError(404, `There is no tenant ${quoted(tenantId)}: add it with "mooring tenant add"`);
}

export function requireDevice({ devices }: Store, tenantId: string, id: string): StoredDevice {
  const device = devices.get(tenantId, id);
  if (device === undefined) throw new RegistryError(404, `Tenant ${quoted(tenantId)} has no device ${quoted(id)}`);
  return device;
}

/** Creates the device if need be. */
export function editDevice({ devices, credentials }: Store, tenantId: string, id: string, edit: DeviceEdit): void {
  const before = devices.get(tenantId, id);
  const { enabled = before?.enabled, via = before?.via, password, subjectDn } = edit;
  devices.put(tenantId, id, { ...before, enabled, via });
  if (password) {
    const current = before && credentials.of(tenantId, id).find(({ type }) => type === PASSWORD_TYPE);
    const authId = edit.authId ?? current?.['auth-id'] ?? id;
    credentials.set(tenantId, id, { ...current, type: PASSWORD_TYPE, 'auth-id': authId, secrets: [password] });
  }
  if (subjectDn) credentials.set(tenantId, id, { type: CERTIFICATE_TYPE, 'auth-id': subjectDn, secrets: [{}] });
}
