import { MAX_ID_LENGTH } from './ids.ts';
import { jsonOf, NOT_FOUND, type Operation, text } from './operation.ts';
import { RegistryError } from './registry-error.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

/** Hono's Device Connection API. */
export class DeviceConnectionApi {
  readonly #store: Store;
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

  async #setLastGateway({ properties }: ServedRequest, tenantId: string): Promise<ServedReply> {
    const [deviceId, gatewayId] = [text(properties, 'device_id'), text(properties, 'gateway_id')];
    return (await this.#store.lastGateways.set(tenantId, deviceId, gatewayId)) ? { status: 204 } : NOT_FOUND;
  }

  async #getLastGateway({ properties }: ServedRequest, tenantId: string): Promise<ServedReply> {
    const deviceId = text(properties, 'device_id');
    const last = (await this.#store.lastGateways.of(tenantId, [deviceId])).get(deviceId);
    if (last === undefined) return NOT_FOUND;
    return { status: 200, body: { 'gateway-id': last.gateway, 'last-updated': new Date(last.set_at).toISOString() } };
  }

  async #setInstance({ properties }: ServedRequest, tenantId: string): Promise<ServedReply> {
    const [deviceId, instanceId] = [text(properties, 'device_id'), text(properties, 'adapter_instance_id')];
    if ([tenantId, deviceId, instanceId].some((id) => id.length > MAX_ID_LENGTH)) {
      throw new RegistryError(400, `an id may have at most ${MAX_ID_LENGTH} characters`);
    }
    const lifespan = properties.lifespan ?? -1;
    if (typeof lifespan !== 'number' || !Number.isInteger(lifespan))
      throw new RegistryError(400, 'lifespan must be an integer');
    const lifespanMs = lifespan < 0 ? undefined : lifespan * 1000;
    if (await this.#store.instanceEntries.set(tenantId, deviceId, instanceId, lifespanMs)) return { status: 204 };
    throw new RegistryError(403, 'the tenant has too many entries');
  }

  async #removeInstance({ properties }: ServedRequest, tenantId: string): Promise<ServedReply> {
    const [deviceId, instanceId] = [text(properties, 'device_id'), text(properties, 'adapter_instance_id')];
    return { status: (await this.#store.instanceEntries.remove(tenantId, deviceId, instanceId)) ? 204 : 412 };
  }

  async #getInstances(request: ServedRequest, tenantId: string): Promise<ServedReply> {
    const { instanceEntries, lastGateways } = this.#store;
    const deviceId = text(request.properties, 'device_id');
    const gatewayIds = jsonOf(request)['gateway-ids'];
    if (!Array.isArray(gatewayIds) || gatewayIds.some((id) => typeof id !== 'string')) {
      throw new RegistryError(400, 'gateway-ids must be a list of strings');
    }
    const instances = await instanceEntries.of(tenantId, [deviceId, ...gatewayIds]);
    const last = instances.size > 1 ? (await lastGateways.of(tenantId, [deviceId])).get(deviceId) : undefined;
    for (const ids of [[deviceId], gatewayIds.filter((id) => id === last?.gateway), gatewayIds]) {
      const found = [...new Set<string>(ids)].flatMap((id) => {
        const instanceId = instances.get(id)?.instance;
        return instanceId === undefined ? [] : [{ 'device-id': id, 'adapter-instance-id': instanceId }];
      });
      if (found.length > 0) return { status: 200, body: { 'adapter-instances': found } };
    }
    // Tells an adapter in another profile whether it has reason to warn.
    return { status: 404, body: { 'has-entries': !(await instanceEntries.isEmpty()) } };
  }
}
