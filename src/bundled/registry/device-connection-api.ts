import { BoundedMap } from '../../util/bounded-map.ts';
import { NOT_FOUND, type Operation, text } from './operation.ts';
import type { ServedReply, ServedRequest } from './request-server.ts';
import type { Store } from './store/store.ts';

const MAX_LAST_GATEWAYS = 1_000_000;

/** Hono's Device Connection API. Its entries are kept in memory only. */
export class DeviceConnectionApi {
  readonly #store: Store;
  readonly #lastGateways = new BoundedMap<string, { gatewayId: string; at: number }>(MAX_LAST_GATEWAYS);
  /** By subject. */
  readonly operations: Record<string, Operation> = {
    'set-last-gw': (request, tenantId) => this.#setLastGateway(request, tenantId),
    'get-last-gw': (request, tenantId) => this.#getLastGateway(request, tenantId),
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
}
