import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import type { Certificate } from '../../hono/x509/certificate.ts';
import { secretOfCertificate } from './certificate-secrets.ts';
import { type FieldEdit, withFields } from './fields.ts';
import {
  CERTIFICATE_TYPE,
  type Credential,
  isEnabled,
  PASSWORD_TYPE,
  type Secret,
  type StoredDevice,
} from './records.ts';
import { noSuchDevice, quoted, RegistryError } from './registry-error.ts';
import { hasSameHash, newestSecret, withOldSecrets } from './rotation.ts';
import type { DeviceBatch } from './store/device-batch.ts';
import type { WriteOptions } from './store/session.ts';
import type { Store } from './store/store.ts';
import { parseDevice } from './validation.ts';

/** What is undefined stays as it is. */
export interface DeviceEdit {
  readonly enabled?: boolean | undefined;
  readonly via?: readonly string[] | undefined;
  readonly password?: Secret | undefined;
  /** Other passwords stay valid until then, in epoch milliseconds. Without it, a new password ends them at once. */
  readonly keepOldUntil?: number | undefined;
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
  const device = batch.get(id);
  if (device === undefined) throw noSuchDevice(batch.tenantId, id);
  return device;
}

/** Creates the device if need be. Returns its password credentials if the edit names them. */
export function applyEdit(batch: DeviceBatch, id: string, edit: DeviceEdit): Credential | undefined {
  const before = batch.get(id);
  const { via = before?.via, fields } = edit;
  const keepsState = edit.enabled === undefined || (before !== undefined && edit.enabled === isEnabled(before));
  const device = { ...before, enabled: keepsState ? before?.enabled : edit.enabled, via };
  batch.put(id, fields ? parseDevice(withFields(device, fields)) : device);
  editCertificate(batch, id, edit);
  return editPassword(batch, id, edit, before === undefined);
}

function editCertificate(batch: DeviceBatch, id: string, { subjectDn, certificate }: DeviceEdit): void {
  if (!subjectDn) return;
  const login = { type: CERTIFICATE_TYPE, 'auth-id': subjectDn };
  const stored = batch.credentialsOf(id).filter(({ type }) => type === CERTIFICATE_TYPE);
  if (certificate) batch.setCredential(id, { ...login, secrets: [secretOfCertificate(certificate)] });
  else if (!stored.some((one) => one['auth-id'] === subjectDn)) {
    const isDisabled = stored.length > 0 && !stored.some(isEnabled);
    batch.setCredential(id, { ...login, enabled: isDisabled ? false : undefined, secrets: [{}] });
  }
}

function editPassword(batch: DeviceBatch, id: string, edit: DeviceEdit, isNew: boolean): Credential | undefined {
  const { password, keepOldUntil, authId } = edit;
  if (password === undefined && authId === undefined && keepOldUntil === undefined) return undefined;
  const all = batch.credentialsOf(id);
  // A new device takes on no password that was stored for its id before it.
  const logins = isNew && password ? [] : all.filter(({ type }) => type === PASSWORD_TYPE);
  const current = logins.find((one) => one['auth-id'] === authId) ?? logins[0];
  if (current === undefined && password === undefined && authId === undefined) return undefined;
  const { 'auth-id': oldAuthId = authId ?? id, secrets: stored = [] } = current ?? {};
  if (keepOldUntil !== undefined && stored.length > 0 && (authId ?? oldAuthId) !== oldAuthId) {
    throw new RegistryError(400, 'An old password cannot stay valid when the auth-id changes: leave out --keep-old');
  }
  const newest = newestSecret(stored);
  // A disabled one is not enabled by being given again.
  const isKept = (one: Secret): boolean => (one === newest || !isEnabled(one)) && hasSameHash(one, password as Secret);
  const given = password && !stored.some(isKept) ? password : undefined;
  const kept = given ?? newest;
  const secrets =
    kept && keepOldUntil !== undefined ? withOldSecrets([kept], stored, keepOldUntil) : given ? [given] : stored;
  const login = { ...current, type: PASSWORD_TYPE, 'auth-id': authId ?? oldAuthId, secrets };
  if (current === undefined || (given && keepOldUntil === undefined)) batch.setCredential(id, login);
  else batch.putCredentials(id, all.with(all.indexOf(current), login));
  return login;
}
