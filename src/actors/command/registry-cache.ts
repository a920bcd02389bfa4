import { type Failure, isFailure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { Assertion, DeviceRef, Expiring, Tenant } from '../../hono/model.ts';
import type { RegistryApi, RegistryChange } from '../../mailboxes/registry.ts';
import type { BatchChannel } from '../../runtime/batch-channel.ts';
import type { Span } from '../../tracing/span.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';
import type { Eventually } from '../../util/eventually.ts';

const MAX_TENANTS = 32_768;
const MAX_ASSERTIONS = 131_072;

type Cache<Answer extends Expiring> = BoundedMap<string, Eventually<Answer | Failure>>;

/**
 * The registry's answers that the command actor routes by, for devices that have no subscription here to bring their
 * own. They permit nothing: the shard decides whether a command is delivered.
 */
export class RegistryCache {
  readonly #registry: BatchChannel<RegistryApi>;
  readonly #tenants: Cache<Tenant> = new BoundedMap(MAX_TENANTS);
  readonly #assertions: Cache<Assertion> = new BoundedMap(MAX_ASSERTIONS);

  constructor(registry: BatchChannel<RegistryApi>) {
    this.#registry = registry;
  }

  tenant(tenantId: string): Eventually<Tenant | Failure> {
    return lookUp(this.#tenants, tenantId, () => this.#registry.call('tenant', tenantId));
  }

  assertion({ tenantId, deviceId, gatewayId }: DeviceRef, span?: Span): Eventually<Assertion | Failure> {
    const device = { tenantId, deviceId, gatewayId };
    const ask = (): Promise<Assertion | Failure> => this.#registry.call('assertion', device, undefined, span?.handle);
    // One for a gateway is not kept, since a change of that gateway could not find it.
    return gatewayId === undefined ? lookUp(this.#assertions, deviceKey(device), ask) : ask();
  }

  evict({ subject, tenantId, deviceIds = [], close }: RegistryChange): void {
    if (subject === 'tenant') this.#tenants.delete(tenantId);
    if (this.#assertions.size === 0) return;
    if (subject === 'device') {
      for (const deviceId of deviceIds) this.#assertions.delete(deviceKey({ tenantId, deviceId }));
    } else if (close !== undefined) {
      const prefix = deviceKey({ tenantId });
      for (const key of [...this.#assertions.keys()]) if (key.startsWith(prefix)) this.#assertions.delete(key);
    }
  }

  clear(): void {
    this.#tenants.clear();
    this.#assertions.clear();
  }
}

function lookUp<Answer extends Expiring>(
  cache: Cache<Answer>,
  key: string,
  ask: () => Promise<Answer | Failure>,
): Eventually<Answer | Failure> {
  const known = cache.get(key);
  if (known instanceof Promise || (known && !isFailure(known) && known.expiresAt > monotonicNow())) return known;
  const pending = ask().then((answer) => {
    // If it has been evicted meanwhile, the answer may be older than the change.
    if (cache.get(key) !== pending) return answer;
    if (isFailure(answer)) cache.delete(key);
    else cache.set(key, answer);
    return answer;
  });
  cache.set(key, pending);
  return pending;
}
