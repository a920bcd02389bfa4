import type { StoredDevice } from '../records.ts';
import { deviceOf } from '../store/device-batch.ts';
import type { Store } from '../store/store.ts';

const MAX_NAME_LENGTH = 270;

/** The subscription that gets a device's commands. */
export interface Route {
  /** The one on which its adapter takes commands. */
  readonly link: string;
  /** Differs for each connection. */
  readonly subscription: string;
  /** Set if it is a gateway's own subscription. */
  readonly via: string | undefined;
}

export interface Whereabouts {
  readonly route: Route | undefined;
  /** What may give the device a route, besides its own subscription. */
  readonly awaits: readonly string[];
}

/** The name of something that commands can wait for. Two that are cut to the same only cause a needless look. */
export function nameOf(kind: 'gateway' | 'group' | 'instance', id: string): string {
  return `${kind}/${id}`.slice(0, MAX_NAME_LENGTH).toWellFormed();
}

/**
 * Hono's choice: a subscription that names the device, then that of its last gateway, then that of any gateway.
 * `links` has the link of each instance that is alive. The result has every device.
 */
export async function locate(
  store: Store,
  tenant: string,
  deviceIds: Iterable<string>,
  links: ReadonlyMap<string, string>,
): Promise<Map<string, Whereabouts>> {
  const ids = [...new Set(deviceIds)];
  const entries = await store.instanceEntries.of(tenant, ids);
  function routeTo(id: string, via: string | undefined): Route | undefined {
    const { instance = '', since } = entries.get(id) ?? {};
    const link = links.get(instance);
    return link === undefined ? undefined : { link, via, subscription: `${instance}/${since}` };
  }

  const records = await loadRecords(
    store,
    tenant,
    ids.filter((id) => routeTo(id, undefined) === undefined),
  );
  const gateways = await gatewaysOfAll(store, tenant, records);
  for (const entry of await store.instanceEntries.of(tenant, new Set([...gateways.values()].flat()))) {
    entries.set(...entry);
  }
  const withChoice = [...gateways].flatMap(([id, { length }]) => (length > 1 ? [id] : []));
  const lastGateways = await store.lastGateways.of(tenant, withChoice);

  function whereaboutsOf(id: string): Whereabouts {
    const { via = [], viaGroups = [] } = records.get(id) ?? {};
    const [all, last] = [gateways.get(id) ?? [], lastGateways.get(id)?.gateway];
    const candidates = [id, ...all.filter((one) => one === last), ...all];
    const routes = candidates.values().map((one) => routeTo(one, one === id ? undefined : one));
    const instances = new Set(candidates.flatMap((one) => entries.get(one)?.instance ?? []));
    return {
      route: routes.find((route) => route !== undefined),
      awaits: [
        ...via.map((gateway) => nameOf('gateway', gateway)),
        ...viaGroups.map((group) => nameOf('group', group)),
        ...instances.values().flatMap((instance) => (links.has(instance) ? [] : [nameOf('instance', instance)])),
      ],
    };
  }
  return new Map(ids.map((id) => [id, whereaboutsOf(id)]));
}

/** Of those that are registered. */
export async function loadRecords(store: Store, tenant: string, ids: string[]): Promise<Map<string, StoredDevice>> {
  const rows = await store.session.rowsOf(
    'devices',
    ['tenant', 'id'],
    ids.map((id) => [tenant, id]),
  );
  return new Map(rows.map(({ id, data }) => [id, deviceOf(data) as StoredDevice]));
}

async function gatewaysOfAll(
  { devices }: Store,
  tenant: string,
  records: ReadonlyMap<string, StoredDevice>,
): Promise<Map<string, string[]>> {
  const gateways = new Map<string, string[]>();
  // Many devices have the same groups.
  const known = new Map<string, Promise<string[]>>();
  for (const [id, record] of records) {
    const key = JSON.stringify([record.via, record.viaGroups]);
    gateways.set(id, await known.getOrInsertComputed(key, () => devices.gatewaysOf(tenant, record)));
  }
  return gateways;
}
