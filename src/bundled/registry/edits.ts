import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import { secretOfCertificate } from './certificate-secrets.ts';
import { type FieldEdit, withFields } from './fields.ts';
import { CERTIFICATE_TYPE, type Credential, PASSWORD_TYPE, type Secret, type StoredDevice } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import type { DeviceBatch } from './store/device-batch.ts';
import type { WriteOptions } from './store/session.ts';
import type { Store } from './store/store.ts';
import { parseDevice } from './validation.ts';

/** What is undefined stays as it is. */
export interface DeviceEdit {
  readonly enabled?: boolean | undefined;
  readonly via?: readonly string[] | undefined;
  readonly password?: Secret | undefined;
  /** For the password. It defaults to the one that the device has, else to its id. */
  readonly authId?: string | undefined;
  /** The auth-id of its certificate, which a template may have made from the subject. */
  readonly subjectDn?: string | undefined;
  /** That certificate. Earlier ones no longer log in. */
  readonly certificate?: Certificate | undefined;
  readonly fields?: readonly FieldEdit[] | undefined;
}

/** The default tenant needs no setting up. Any other unknown name is more likely a typing error. */
export async function requireTenant({ tenants }: Store, tenantId: string): Promise<void> {
  if (await tenants.get(tenantId)) return;
  if (tenantId === DEFAULT_TENANT) await tenants.put(tenantId, {});
  else throw new RegistryError(404, `There is no tenant ${quoted(tenantId)}: add it with "mooring tenant add"`);
}

/** The locks for a write that may call `requireTenant`. Creating a tenant needs those of all. */
export async function scopeOf({ tenants }: Store, tenantId: string): Promise<WriteOptions> {
  return tenantId !== DEFAULT_TENANT || (await tenants.get(tenantId)) ? { tenant: tenantId } : {};
}

export function requireDevice(batch: DeviceBatch, id: string): StoredDevice {
  const { tenantId } = batch;
  const device = batch.get(id);
  if (device === undefined) throw new RegistryError(404, `Tenant ${quoted(tenantId)} has no device ${quoted(id)}`);
  return device;
}

/** Creates the device if need be. Returns its password credentials if the edit has set them. */
export function applyEdit(batch: DeviceBatch, id: string, edit: DeviceEdit): Credential | undefined {
  const before = batch.get(id);
  const { enabled = before?.enabled, via = before?.via, password, subjectDn, certificate, fields } = edit;
  const device = { ...before, enabled, via };
  batch.put(id, fields ? parseDevice(withFields(device, fields)) : device);
  if (subjectDn) {
    const secret = certificate ? secretOfCertificate(certificate) : {};
    batch.setCredential(id, { type: CERTIFICATE_TYPE, 'auth-id': subjectDn, secrets: [secret] });
  }
  if (password === undefined) return undefined;
  const current = before && batch.credentialsOf(id).find(({ type }) => type === PASSWORD_TYPE);
  const authId = edit.authId ?? current?.['auth-id'] ?? id;
  const login = { ...current, type: PASSWORD_TYPE, 'auth-id': authId, secrets: [password] };
  batch.setCredential(id, login);
  return login;
}

export async function editDevice({ devices }: Store, tenantId: string, id: string, edit: DeviceEdit): Promise<void> {
  await devices.edit(tenantId, [id], (batch) => applyEdit(batch, id, edit));
}
