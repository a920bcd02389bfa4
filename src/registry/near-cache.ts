import type { Remote } from 'comlink';
import type { ControlChannel } from '../actors/control-channel.ts';
import { type Failure, isFailure } from '../protocol/failure.ts';
import type { Assertion, DeviceRef, Expiring, Tenant } from '../protocol/model.ts';
import { BoundedMap } from '../util/bounded-map.ts';
import type { RegistryApi, RegistryChange } from './api.ts';

const MAX_TENANTS = 32_768;
const MAX_ASSERTIONS = 131_072;

/** Answered at once from the cache, or else later. */
export type Lookup<Answer> = Answer | Promise<Answer | Failure>;

/** Answers of one kind, with one request at a time for each key. */
class Answers<Answer extends Expiring> {
  readonly known: BoundedMap<string, Answer>;
  readonly asked = new Map<string, Promise<Answer | Failure>>();

  constructor(capacity: number) {
    this.known = new BoundedMap(capacity);
  }

  get(key: string, ask: () => Promise<Answer | Failure>): Lookup<Answer> {
    const known = this.known.get(key);
    if (known !== undefined && known.expiresAt > Date.now()) return known;
    const underWay = this.asked.get(key);
    if (underWay !== undefined) return underWay;
    const asked = ask().then((answer) => {
      // An eviction has taken the request off the list: its answer may be older than that change.
      if (this.asked.get(key) !== asked) return answer;
      this.asked.delete(key);
      if (isFailure(answer)) this.known.delete(key);
      else this.known.set(key, answer);
      return answer;
    });
    this.asked.set(key, asked);
    return asked;
  }

  evict(matches: (key: string) => boolean): void {
    this.known.deleteWhere((_answer, key) => matches(key));
    for (const key of this.asked.keys()) if (matches(key)) this.asked.delete(key);
  }
}

/** An actor's own copies of registry answers, kept exactly as long as the registry actor would keep them. */
export class NearCache {
  /** Grows with every eviction, so that whatever was derived from an answer can tell that it may be stale. */
  generation = 0;
  readonly #registry: ControlChannel<RegistryApi>;
  readonly #tenants = new Answers<Tenant>(MAX_TENANTS);
  readonly #assertions = new Answers<Assertion>(MAX_ASSERTIONS);
  /** Device changes come in bursts, so they are applied together, before the next lookup. */
  readonly #changedDevices = new Set<string>();

  constructor(registry: ControlChannel<RegistryApi>) {
    this.#registry = registry;
  }

  tenant(tenantId: string): Lookup<Tenant> {
    return this.#tenants.get(tenantId, () => this.#ask((registry) => registry.tenant(tenantId)));
  }

  assertion(device: DeviceRef): Lookup<Assertion> {
    this.#applyDeviceChanges();
    const { tenantId, deviceId, gatewayId } = device;
    const ask = (): Promise<Assertion | Failure> =>
      this.#ask((registry) => registry.assertion({ tenantId, deviceId, gatewayId }));
    return this.#assertions.get(JSON.stringify([tenantId, deviceId, gatewayId]), ask);
  }

  /** Keeps a tenant that came with an admission, and returns the copy that everybody shares. */
  adopt(tenant: Tenant): Tenant {
    const known = this.#tenants.known.get(tenant.id);
    if (known !== undefined && known.expiresAt >= tenant.expiresAt) return known;
    this.#tenants.known.set(tenant.id, tenant);
    return tenant;
  }

  evict({ tenantId, deviceId }: RegistryChange): void {
    this.generation++;
    if (deviceId === undefined) {
      const prefix = `[${JSON.stringify(tenantId)},`;
      this.#tenants.evict((key) => key === tenantId);
      this.#assertions.evict((key) => key.startsWith(prefix));
    } else {
      if (this.#changedDevices.size === 0) setImmediate(() => this.#applyDeviceChanges());
      this.#changedDevices.add(JSON.stringify([tenantId, deviceId]));
    }
  }

  clear(): void {
    this.generation++;
    this.#tenants.evict(() => true);
    this.#assertions.evict(() => true);
  }

  #applyDeviceChanges(): void {
    const changed = this.#changedDevices;
    if (changed.size === 0) return;
    this.#assertions.evict((key) => {
      const [tenantId, ...ids] = JSON.parse(key) as (string | null)[];
      return ids.some((id) => changed.has(JSON.stringify([tenantId, id])));
    });
    changed.clear();
  }

  #ask<Answer>(invoke: (registry: Remote<RegistryApi>) => Promise<Answer | Failure>): Promise<Answer | Failure> {
    return this.#registry.call(invoke);
  }
}
