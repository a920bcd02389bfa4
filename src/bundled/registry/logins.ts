// Whether credentials can be used to log in.
import { ADAPTER_TYPE } from '../../hono/messages.ts';
import { DEFAULT_TENANT } from '../../hono/tenant-id.ts';
import { CERTIFICATE_TYPE, type Credential, isEnabled, PASSWORD_TYPE, type StoredTenant } from './records.ts';
import { quoted, RegistryError } from './registry-error.ts';
import { meantName } from './spelling.ts';

const TYPES = [PASSWORD_TYPE, CERTIFICATE_TYPE, 'rpk', 'psk'];
const OTHER_TYPE_NAMES = new Map([
  ['password', PASSWORD_TYPE],
  ['x509', CERTIFICATE_TYPE],
  ['cert', CERTIFICATE_TYPE],
  ['certificate', CERTIFICATE_TYPE],
]);

/** What a device with a password logs in as. */
export function userNameOf(tenantId: string, authId: string, singleTenant: boolean): string {
  return singleTenant && tenantId === DEFAULT_TENANT ? authId : `${authId}@${tenantId}`;
}

/** Adapters split a user name at its first `@`, unless they serve a single tenant. `remedy` says what to do. */
export function requireUsableAuthId(tenantId: string, authId: string, singleTenant: boolean, remedy: string): void {
  if (!authId.includes('@') || (singleTenant && tenantId === DEFAULT_TENANT)) return;
  const cause = 'because the tenant follows the first @ of a user name';
  throw new RegistryError(400, `The auth-id ${quoted(authId)} could never log in, ${cause}: ${remedy}`);
}

/** For credentials in JSON, which may be meant for an adapter that serves a single tenant. */
export function requireUsableNames(tenantId: string, { type, 'auth-id': authId }: Credential): void {
  const meant = meantName(type, TYPES) ?? OTHER_TYPE_NAMES.get(type.toLowerCase()) ?? type;
  if (meant !== type) throw new RegistryError(400, `Unknown type ${quoted(type)}: is "${meant}" meant?`);
  if (type === PASSWORD_TYPE) requireUsableAuthId(tenantId, authId, true, 'choose one without @');
}

/** Why credentials that are taken will probably not work. */
export function credentialWarnings(credential: Credential, singleTenant: boolean): string[] {
  const { type, 'auth-id': authId, secrets } = credential;
  const warnings: string[] = [];
  if (type === PASSWORD_TYPE && authId.includes('@') && !singleTenant) {
    warnings.push('An auth-id with @ can log in only with HONO_MQTT_SINGLE_TENANT=true');
  }
  if (secrets.every((secret) => Date.parse(String(secret['not-after'])) < Date.now())) {
    warnings.push('The credentials have no secret, or only expired ones');
  }
  return warnings;
}

/** Why no device of the tenant can connect. */
export function tenantObstacle(tenantId: string, tenant: StoredTenant | undefined): string | undefined {
  const name = `The tenant ${quoted(tenantId)}`;
  if (tenant === undefined) return `${name} does not exist, so its devices cannot connect yet`;
  if (!isEnabled(tenant)) return `${name} is disabled, so its devices cannot connect`;
  const adapters = tenant.adapters as { type: string; enabled?: boolean }[] | undefined;
  if (adapters === undefined || adapters.some(({ type, enabled }) => type === ADAPTER_TYPE && enabled))
    return undefined;
  return `${name} has no enabled "hono-mqtt" in its "adapters", so its devices cannot connect`;
}
