import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DeviceQuery } from '../../../mailboxes/site.ts';
import type { Incident, RegisteredDevice } from '../../../observability/console-api.ts';
import type { Unstored } from '../records.ts';
import type { DeviceStatus } from '../store/device-status.ts';
import type { Store } from '../store/store.ts';

/** Reports are served in between. */
const TENANTS_AT_ONCE = 200;

/** Registered devices with their status, in the order of their tenants and ids. */
export async function findDevices(store: Store, query: DeviceQuery, unstored?: Unstored): Promise<RegisteredDevice[]> {
  const { search = '', limit, after: [afterTenant, afterDevice] = ['', ''] } = query;
  const found: RegisteredDevice[] = [];
  for await (const tenantId of candidates(store, query, unstored)) {
    const after = tenantId === afterTenant ? afterDevice : '';
    const login = otherName(search, tenantId, unstored) ?? search;
    const ids = await store.deviceNames.find(tenantId, search, login, after, limit - found.length);
    const statuses = await store.read(() => store.deviceStatus.of(tenantId, ids));
    found.push(...statuses.map((status) => deviceOf(tenantId, status)));
    if (found.length >= limit) break;
    await nextTurn();
  }
  return found;
}

/** The tenants that may have a match. */
async function* candidates(
  store: Store,
  { tenant, search = '', after }: DeviceQuery,
  unstored: Unstored | undefined,
): AsyncGenerator<string> {
  const first = tenant ?? after?.[0];
  if (first !== undefined) yield first;
  if (tenant !== undefined) return;
  for (let last: string | undefined = first ?? ''; last !== undefined; await nextTurn()) {
    const slice = await store.deviceNames.tenantsAfter(last, TENANTS_AT_ONCE, search);
    for (const { id, hasMatch } of slice) if (hasMatch || otherName(search, id, unstored) !== undefined) yield id;
    last = slice[TENANTS_AT_ONCE - 1]?.id;
  }
}

/** What else the text names in this tenant: the first part of a username, or the device of a sandbox's demo login. */
function otherName(search: string, tenantId: string, unstored: Unstored | undefined): string | undefined {
  const login = search.endsWith(`@${tenantId}`) ? search.slice(0, -tenantId.length - 1) : undefined;
  const demos = unstored?.tenantId === tenantId ? unstored.credentials : [];
  return demos.find((demo) => demo['auth-id'] === (login ?? search))?.['device-id'] ?? login;
}

function deviceOf(tenantId: string, status: DeviceStatus): RegisteredDevice {
  const { 'device-id': deviceId, connected, instance, address, via } = status;
  const timeOf = (text: string | undefined): number | undefined => (text ? Date.parse(text) : undefined);
  const incidentOf = (given: DeviceStatus['last-refusal']): Incident | undefined =>
    given && { at: Date.parse(given.at), reason: given.reason };
  return {
    tenantId,
    deviceId,
    connected,
    instance,
    address,
    via,
    connectedAt: timeOf(status['connected-at']),
    lastSeen: timeOf(status['last-seen']),
    lastDisconnect: incidentOf(status['last-disconnect']),
    lastRefusal: incidentOf(status['last-refusal']),
  };
}
