import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';
import { AdapterInstances } from './adapter-instances.ts';
import { jsonOf, NOT_FOUND, type Operation, text } from './operation.ts';
import { RegistryError } from './registry-error.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

const MAX_LAST_GATEWAYS = 1_000_000;

/** Hono's Device Connection API. Its entries are kept in memory only. */
export class DeviceConnectionApi {
  readonly #store: Store;
  readonly #lastGateways = new BoundedMap<string, { gatewayId: string; at: number }>(MAX_LAST_GATEWAYS);
  readonly #instances = new AdapterInstances();
  /** By subject. */
  readonly operations: Record<string, Operation> = {
    'set-last-gw': (request, tenantId) => this.#setLastGateway(request, tenantId),
    'get-last-gw': (request, tenantId) => this.#getLastGateway(request, tenantId),
    'set-cmd-handling-adapter-instance': (request, tenantId) => this.#setInstance(request, tenantId),
    'remove-cmd-handling-adapter-instance': (request, tenantId) => this.#removeInstance(request, tenantId),
    'get-cmd-handling-adapter-instances': (request, tenantId) => this.#getInstances(request, tenantId),
  };

  constructor(store: Store) {
    this.#store = store;
  }

  #setLastGateway({ properties }: ServedRequest, tenantId: string): ServedReply {
    const [deviceId, gatewayId] = [text(properties, 'device_id'), text(properties, 'gateway_id')];
    // Only registered ids take up memory.
    if ([deviceId, gatewayId].some((id) => this.#store.devices.get(tenantId, id) === undefined)) return NOT_FOUND;
    this.#lastGateways.set(`${tenantId}/${deviceId}`, { gatewayId, at: Date.now() });
    return { status: 204 };
  }

  #getLastGateway({ properties }: ServedRequest, tenantId: string): ServedReply {
    const last = this.#lastGateways.get(`${tenantId}/${text(properties, 'device_id')}`);
    if (last === undefined) return NOT_FOUND;
    return { status: 200, body: { 'gateway-id': last.gatewayId, 'last-updated': new Date(last.at).toISOString() } };
  }

  #setInstance({ properties }: ServedRequest, tenantId: string): ServedReply {
    const [deviceId, instanceId] = [text(properties, 'device_id'), text(properties, 'adapter_instance_id')];
    const lifespan = properties.lifespan ?? -1;
    if (typeof lifespan !== 'number' || !Number.isInteger(lifespan))
      throw new RegistryError(400, 'lifespan must be an integer');
    const lifespanMs = lifespan < 0 ? Number.POSITIVE_INFINITY : lifespan * 1000;
    if (this.#instances.set({ tenantId, deviceId }, instanceId, lifespanMs, monotonicNow())) return { status: 204 };
    throw new RegistryError(403, 'the tenant has too many entries');
  }

  #removeInstance({ properties }: ServedRequest, tenantId: string): ServedReply {
    const device = { tenantId, deviceId: text(properties, 'device_id') };
    if (this.#instances.get(device, monotonicNow()) !== text(properties, 'adapter_instance_id')) return { status: 412 };
    this.#instances.delete(device);
    return { status: 204 };
  }

  #getInstances(request: ServedRequest, tenantId: string): ServedReply {
    const deviceId = text(request.properties, 'device_id');
    const gatewayIds = jsonOf(request)['gateway-ids'];
    if (!Array.isArray(gatewayIds) || gatewayIds.some((id) => typeof id !== 'string')) {
      throw new RegistryError(400, 'gateway-ids must be a list of strings');
    }
    const last = this.#lastGateways.get(`${tenantId}/${deviceId}`)?.gatewayId;
    const now = monotonicNow();
    for (const ids of [[deviceId], gatewayIds.filter((id) => id === last), gatewayIds]) {
      const found = [...new Set<string>(ids)].flatMap((id) => {
        const instanceId = this.#instances.get({ tenantId, deviceId: id }, now);
        return instanceId === undefined ? [] : [{ 'device-id': id, 'adapter-instance-id': instanceId }];
      });
      if (found.length > 0) return { status: 200, body: { 'adapter-instances': found } };
    }
    // Tells an adapter in another profile whether it has reason to warn.
    return { status: 404, body: { 'has-entries': !this.#instances.isEmpty } };
  }
}
