import { hash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { type Failure, failure, isFailure } from '../../hono/failure.ts';
import type { Expiring } from '../../hono/model.ts';
import type { Renewal } from '../../mailboxes/registry.ts';
import { FairQueue, type Turn } from '../../runtime/fair-queue.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';
import { TransientMap } from '../../util/transient-map.ts';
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
  readonly parameters: unknown;
  readonly renewal: Renewal | undefined;
  /** Never rejects. */
  ask(): Promise<Answer | Failure>;
  changedSince(mark: number, answer: Answer): boolean;
}

interface CachedResponse<Answer> {
  readonly answer: Answer;
  readonly mark: number;
}

/** The cache of one API. Equal lookups share one request, and failures are not kept. */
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
    const turn = this.#queue.takeTurn(lookup.tenantId) ?? (await this.#awaitTurn(lookup));
    try {
      if (isFailure(turn)) return this.#outages.dated(lookup.tenantId, turn);
      for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        const { mark } = this.#changes;
        const answer = await lookup.ask();
        this.#outages.note(lookup.tenantId, answer);
        if (isFailure(answer)) return this.#outages.dated(lookup.tenantId, answer);
        if (lookup.changedSince(mark, answer)) continue;
        if (answer.expiresAt > 0) this.#partition(lookup).set(key, { answer, mark });
        if (!lookup.renewal) this.#familiar.set(checksumOf(lookup), true);
        return answer;
      }
      return KEEPS_CHANGING;
    } finally {
      this.#underWay.delete(key);
      if (!isFailure(turn)) this.#queue.endTurn(turn);
    }
  }

  #awaitTurn(lookup: Lookup<Answer>): Promise<Turn | Failure> {
    const { tenantId, name, renewal } = lookup;
    const flow = renewal || this.#familiar.get(checksumOf(lookup)) ? name : '';
    return this.#queue.awaitTurn(tenantId, flow, renewal?.hasFallback ? SHORT_WAIT_MS : undefined);
  }

  #partition(lookup: Lookup<Answer>): BoundedMap<string, CachedResponse<Answer>> {
    return this.#partitions.getOrInsertComputed(this.#partitionName(lookup), () => new BoundedMap(this.#capacity));
  }

  #partitionName({ tenantId }: Lookup<Answer>): string {
    return this.#perTenant ? tenantId : '';
  }
}

function checksumOf({ tenantId, name }: Pick<Lookup<unknown>, 'tenantId' | 'name'>): number {
  return crc32(`${tenantId}/${name}`) | 0;
}
