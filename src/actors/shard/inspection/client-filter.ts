// Whether a client is the one that an operator has asked for.
import { isNameOf } from '../../../mailboxes/console.ts';
import type { Refusal } from '../../../mailboxes/registry.ts';
import type { Connect } from '../../../mqtt/connect-packet.ts';
import type { ClientFilter } from '../../../observability/console-api.ts';
import type { Client } from '../session/client.ts';

/** The part of a filter that needs no login. */
export function matchesSocket({ clientId, address }: ClientFilter, client: Client): boolean {
  if (clientId !== undefined && clientId !== client.clientId) return false;
  if (address === undefined) return true;
  const { address: own = '' } = client.transport;
  return own === address || own.startsWith(`${address}:`) || own.startsWith(`[${address}]:`);
}

/** True if the client is itself the filter's device. One without an identity goes by its client id. */
export function matchesIdentity(
  { tenant, device }: ClientFilter,
  { identity, permissions, clientId }: Client,
): boolean {
  if (identity === undefined) return tenant === undefined && (device === undefined || device === clientId);
  if (tenant !== undefined && tenant !== identity.tenantId) return false;
  if (device === undefined || isNameOf(device, identity.tenantId, identity.deviceId)) return true;
  return isNameOf(device, identity.tenantId, permissions.credentials?.used.authId);
}

/** For a device that a client acts for. */
export function matchesDevice(
  filter: ClientFilter,
  tenantId: string | undefined,
  deviceId: string | undefined,
): boolean {
  return (
    (filter.tenant ?? tenantId) === tenantId &&
    (filter.device === undefined || isNameOf(filter.device, tenantId, deviceId))
  );
}

/** For a CONNECT that has not been checked yet. */
export function matchesUsername({ tenant, device }: ClientFilter, { username = '' }: Connect): boolean {
  if (device === undefined) return tenant === undefined;
  if (tenant === undefined) return username.startsWith(`${device}@`) || (username === device && device.includes('@'));
  return username === `${device}@${tenant}` || (username === device && device.endsWith(`@${tenant}`));
}

/** The less the registry could say of a refused client, the more of its own claims count. */
export function matchesRefusal(filter: ClientFilter, refusal: Refusal, connect: Connect | undefined): boolean {
  const { tenantId = filter.tenant, claimedTenant = tenantId, deviceId, authId, subject } = refusal;
  if (filter.tenant !== undefined && filter.tenant !== tenantId) return false;
  const { device } = filter;
  if (device === undefined || isNameOf(device, tenantId, deviceId) || isNameOf(device, claimedTenant, authId))
    return true;
  if (deviceId !== undefined) return false;
  const commonName = /(?:^|,)CN=([^,+]*)/.exec(subject ?? '')?.[1];
  const claims = [connect?.username?.split('@')[0], connect?.clientId.split('/').at(-1), subject, commonName];
  return claims.includes(device);
}
