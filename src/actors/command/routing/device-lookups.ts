import type { Failure } from '../../../hono/failure.ts';
import { deviceKey } from '../../../hono/identity.ts';
import type { Assertion, DeviceId } from '../../../hono/model.ts';
import type { Span } from '../../../tracing/span.ts';
import { BoundedMap } from '../../../util/bounded-map.ts';
import { monotonicNow } from '../../../util/clock.ts';
import type { Eventually } from '../../../util/eventually.ts';
import type { RegistryCache } from '../registry-cache.ts';
import type { SubscriptionIndex } from '../subscription-index.ts';

const MAX_REMEMBERED_CLIENTS = 262_144;

/** What is known of the device that a command on `command/T` is for. */
export class DeviceLookups {
  readonly #subscriptions: SubscriptionIndex;
  readonly #registry: RegistryCache;
  readonly #recentClients = new BoundedMap<string, string>(MAX_REMEMBERED_CLIENTS);

  constructor(subscriptions: SubscriptionIndex, registry: RegistryCache) {
    this.#subscriptions = subscriptions;
    this.#registry = registry;
  }

  assertionOf({ tenantId, deviceId }: DeviceId, span?: Span): Eventually<Assertion | Failure> {
    const holder = this.#subscriptions.holderOf({ tenantId, deviceId });
    if (holder !== undefined && holder.expiresAt > monotonicNow()) return holder;
    return this.#registry.assertion({ tenantId, deviceId, gatewayId: undefined }, span);
  }

  /** For a device that has gateways. */
  rememberClient(device: DeviceId, clientId: string): void {
    this.#recentClients.set(deviceKey(device), clientId);
  }

  /** Who was last known to serve the device. It stands in for the assertion while the registry fails. */
  recentClient(device: DeviceId): string {
    return this.#recentClients.get(deviceKey(device)) ?? device.deviceId;
  }
}
