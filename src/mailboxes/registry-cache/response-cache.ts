import { hash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { Expiring } from '../../hono/model.ts';
import { FairQueue } from '../../runtime/fair-queue.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';
import { TransientMap } from '../../util/transient-map.ts';
import type { Renewal } from '../registry.ts';
import { Outages } from './outages.ts';
import { KEEPS_CHANGING, MAX_ATTEMPTS, type RecentChanges } from './recent-changes.ts';

/** Devices choose parts of a key, so a longer one is hashed. */
const MAX_KEY_LENGTH = 200;

/** For a caller that can go on with its last answer. */
const SHORT_WAIT_MS = 2000;
const MAX_FAMILIAR = 262_144;
const QUEUE_LIMITS = {
  running: 512,
  runningPerTenant: 96,
  waiting: 32_768,
  waitingPerFlow: 32_768,
  waitMs: 30_000,
  refusal: failure('registry-unavailable', 'too many lookups wait for the registry'),
};

export interface Lookup<Answer> {
  /** Empty while the tenant itself is being looked for. */
  readonly tenantId: string;
  /** The name that the client gave, and may have invented. */
  readonly name: string;
  /** Whatever else the answer depends on. */
  readonly parameters?: unknown;
  readonly renewal?: Renewal | undefined;
  /** Never rejects. */
  ask(): Promise<Answer | Failure>;
  changedSince(mark: number, answer: Answer): boolean;
}

interface CachedResponse<Answer> {
  readonly answer: Answer;
  readonly mark: number;
}

/** The cache of one of the registry's APIs. Equal lookups share one request, and failures are not kept. */
export class ResponseCache<Answer extends Expiring> {
  readonly #capacity: number;
  readonly #perTenant: boolean;
  readonly #changes: RecentChanges;
  readonly #queue = new FairQueue(QUEUE_LIMITS);
  readonly #outages = new Outages();
  /** Checksums of the names that the registry has known. Each has a flow of its own; all others share one. */
  readonly #familiar = new BoundedMap<number, true>(MAX_FAMILIAR);
  readonly #partitions = new Map<string, BoundedMap<string, CachedResponse<Answer>>>();
  readonly #underWay = new TransientMap<string, Promise<Answer | Failure>>();

  /** `perTenant`: each tenant has the whole capacity to itself. */
  constructor(capacity: number, perTenant: boolean, changes: RecentChanges) {
    this.#capacity = capacity;
    this.#perTenant = perTenant;
    this.#changes = changes;
  }

  get depth(): number {
    return this.#queue.depth;
  }

  get(lookup: Lookup<Answer>): Answer | Promise<Answer | Failure> {
    const plainKey = JSON.stringify([lookup.tenantId, lookup.name, lookup.parameters]);
    const key = plainKey.length > MAX_KEY_LENGTH ? hash('sha256', plainKey, 'base64') : plainKey;
    const known = this.#partitions.get(this.#partitionName(lookup))?.get(key);
    const mustOutlast = Math.max(monotonicNow(), lookup.renewal?.expiresAt ?? 0);
    if (known && known.answer.expiresAt > mustOutlast && !lookup.changedSince(known.mark, known.answer)) {
      return known.answer;
    }
    return this.#underWay.getOrInsertComputed(key, () => this.#fetch(key, lookup));
  }

  forget(tenantId: string): void {
    this.#partitions.delete(tenantId);
    this.#outages.forget(tenantId);
  }

  async #fetch(key: string, lookup: Lookup<Answer>): Promise<Answer | Failure> {
    const { tenantId, name, renewal } = lookup;
    const checksum = crc32(`${tenantId}/${name}`) | 0;
    const flow = renewal || this.#familiar.has(checksum) ? name : '';
    const waitMs = renewal?.hasFallback ? SHORT_WAIT_MS : undefined;
    const answer = await this.#queue.run(tenantId, flow, () => this.#ask(key, lookup), waitMs);
    this.#underWay.delete(key);
    if (isFailure(answer)) return this.#outages.dated(tenantId, answer);
    if (!renewal) this.#familiar.set(checksum, true);
    return answer;
  }

  async #ask(key: string, lookup: Lookup<Answer>): Promise<Answer | Failure> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { mark } = this.#changes;
      const answer = await lookup.ask();
      this.#outages.note(lookup.tenantId, answer);
      if (isFailure(answer)) return answer;
      if (lookup.changedSince(mark, answer)) continue;
      if (answer.expiresAt > 0) this.#partition(lookup).set(key, { answer, mark });
      return answer;
    }
    return KEEPS_CHANGING;
  }

  #partition(lookup: Lookup<Answer>): BoundedMap<string, CachedResponse<Answer>> {
    return this.#partitions.getOrInsertComputed(this.#partitionName(lookup), () => new BoundedMap(this.#capacity));
  }

  #partitionName({ tenantId }: Lookup<Answer>): string {
    return this.#perTenant ? tenantId : '';
  }
}
