import { type Failure, isFailure } from '../hono/failure.ts';
import type { Assertion, DeviceRef, Expiring, Tenant } from '../hono/model.ts';
import type { ControlChannel } from '../runtime/control-channel.ts';
import { BoundedMap } from '../util/bounded-map.ts';
import type { RegistryApi, RegistryChange } from './registry.ts';

const MAX_TENANTS = 32_768;
const MAX_ASSERTIONS = 131_072;

/** Answered at once from the cache, or else later. */
export type CachedOrPending<Answer> = Answer | Promise<Answer | Failure>;

interface CachedAnswer<Question, Answer> {
  readonly question: Question;
  answer: CachedOrPending<Answer>;
}

/** Answers of one kind, with one request at a time for each key. */
class Answers<Question, Answer extends Expiring> {
  readonly entries: BoundedMap<string, CachedAnswer<Question, Answer>>;
  readonly #ask: (question: Question) => Promise<Answer | Failure>;

  constructor(capacity: number, ask: (question: Question) => Promise<Answer | Failure>) {
    this.entries = new BoundedMap(capacity);
    this.#ask = ask;
  }

  get(key: string, question: Question): CachedOrPending<Answer> {
    const known = this.entries.get(key)?.answer;
    if (known instanceof Promise || (known !== undefined && known.expiresAt > Date.now())) return known;
    // If the entry is evicted meanwhile, the answer goes with it: it may be older than the change.
    const entry: CachedAnswer<Question, Answer> = {
      question,
      answer: this.#ask(question).then((answer) => {
        if (!isFailure(answer)) entry.answer = answer;
        else if (this.entries.get(key) === entry) this.entries.delete(key);
        return answer;
      }),
    };
    this.entries.set(key, entry);
    return entry.answer;
  }
}

/** An actor's own copies of registry answers, kept exactly as long as the registry actor would keep them. */
export class RegistryClient {
  /** Grows with every eviction, so that whatever was derived from an answer can tell that it may be stale. */
  generation = 0;
  readonly #tenants: Answers<string, Tenant>;
  readonly #assertions: Answers<DeviceRef, Assertion>;

  constructor(registry: ControlChannel<RegistryApi>) {
    this.#tenants = new Answers(MAX_TENANTS, (id) => registry.call<Tenant | Failure>((peer) => peer.tenant(id)));
    this.#assertions = new Answers(MAX_ASSERTIONS, ({ tenantId, deviceId, gatewayId }) =>
      registry.call<Assertion | Failure>((peer) => peer.assertion({ tenantId, deviceId, gatewayId })),
    );
  }

  tenant(tenantId: string): CachedOrPending<Tenant> {
    return this.#tenants.get(tenantId, tenantId);
  }

  assertion(device: DeviceRef): CachedOrPending<Assertion> {
    return this.#assertions.get(JSON.stringify([device.tenantId, device.deviceId, device.gatewayId]), device);
  }

  evict({ tenantId, deviceId }: Pick<RegistryChange, 'tenantId' | 'deviceId'>): void {
    this.generation++;
    if (deviceId === undefined) this.#tenants.entries.delete(tenantId);
    this.#assertions.entries.deleteWhere(
      ({ question }) =>
        (deviceId === undefined || deviceId === question.deviceId || deviceId === question.gatewayId) &&
        question.tenantId === tenantId,
    );
  }

  clear(): void {
    this.generation++;
    this.#tenants.entries.clear();
    this.#assertions.entries.clear();
  }
}
