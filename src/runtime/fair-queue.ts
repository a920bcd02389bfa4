import { hash } from 'node:crypto';
import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { BoundedMap } from '../util/bounded-map.ts';
import { monotonicNow } from '../util/clock.ts';
import type { Eventually } from '../util/eventually.ts';
import { TransientMap } from '../util/transient-map.ts';
import { Heap } from './heap.ts';

export interface FairQueueLimits {
  readonly running: number;
  /** For work that may hang: a tenant's then leaves room for the others'. */
  readonly runningPerTenant?: number;
  readonly waiting: number;
  readonly waitingPerFlow: number;
  readonly waitMs: number;
  /** So many flows that gave up before their turn get their place back when they return. */
  readonly keptPlaces?: number;
  /** The answer for work that finds no room, has waited too long or is withdrawn. */
  readonly refusal: Failure;
}

interface Job {
  readonly giveUpAt: number;
  readonly timer: NodeJS.Timeout;
  /** Nothing means that it may run. */
  readonly answer: (refusal: Failure | undefined) => void;
}

interface Flow {
  readonly name: string;
  readonly jobs: Job[];
  /** Its place in line. */
  rank: number;
  position: number;
}

class TenantJobs {
  readonly tenantId: string;
  waiting = 0;
  running = 0;
  readonly flows = new Map<string, Flow>();
  readonly turns = new Heap<Flow>();
  /** The longest flow when a job was last added. A flood keeps it up to date. */
  longest: Flow | undefined;

  constructor(tenantId: string) {
    this.tenantId = tenantId;
  }
}

/**
 * Work that clients cause, run in turns: tenant by tenant, and within a tenant flow by flow. When it is full,
 * whoever has the most waiting loses a place, so a flood only ever crowds out itself.
 */
export class FairQueue {
  readonly #limits: FairQueueLimits;
  readonly #tenants = new TransientMap<string, TenantJobs>();
  /** Those that have a job waiting and may start one, in the order of their turns. */
  readonly #due = new Set<TenantJobs>();
  /** Without them, clients that time out and retry would never get past those that wait longer. */
  readonly #keptPlaces: BoundedMap<string, number> | undefined;
  #lastRank = 0;
  #waiting = 0;
  #running = 0;

  constructor(limits: FairQueueLimits) {
    this.#limits = limits;
    this.#keptPlaces = limits.keptPlaces ? new BoundedMap(limits.keptPlaces) : undefined;
  }

  get depth(): number {
    return this.#waiting + this.#running;
  }

  /** Never rejects. Work that need not wait starts within this call. `signal` withdraws work while it waits. */
  async run<Result>(
    tenantId: string,
    flowName: string,
    work: () => Promise<Result>,
    waitMs = this.#limits.waitMs,
    signal?: AbortSignal,
  ): Promise<Result | Failure> {
    const tenant = this.#tenants.getOrInsertComputed(tenantId, () => new TenantJobs(tenantId));
    const mayStart = this.#running < this.#limits.running && this.#mayStart(tenant);
    const refusal = mayStart ? this.#start(tenant) : await this.#wait(tenant, flowName, waitMs, signal);
    if (refusal !== undefined) return refusal;
    try {
      return await work();
    } catch (error) {
      return failure('internal-error', messageOf(error), 503);
    } finally {
      this.#running--;
      tenant.running--;
      this.#review(tenant);
      if (this.#waiting > 0) this.#pump();
    }
  }

  #wait(tenant: TenantJobs, name: string, waitMs: number, signal?: AbortSignal): Eventually<Failure | undefined> {
    const { waiting, waitingPerFlow, refusal } = this.#limits;
    const flowLength = tenant.flows.get(name)?.jobs.length ?? 0;
    if (flowLength >= waitingPerFlow || (this.#waiting >= waiting && !this.#makeRoom(tenant, flowLength))) {
      this.#review(tenant);
      return refusal;
    }
    const flow = tenant.flows.get(name) ?? this.#addFlow(tenant, name);
    const { promise, resolve: answer } = Promise.withResolvers<Failure | undefined>();
    const giveUp = (): void => {
      if (!flow.jobs.includes(job)) return;
      this.#take(tenant, flow, flow.jobs.indexOf(job)).answer(refusal);
      if (flow.jobs.length === 0) this.#keptPlaces?.set(placeKey(tenant, name), flow.rank);
      this.#review(tenant);
    };
    const job = { giveUpAt: monotonicNow() + waitMs, timer: setTimeout(giveUp, Math.max(0, waitMs)).unref(), answer };
    signal?.addEventListener('abort', giveUp);
    if (flow.jobs.push(job) >= (tenant.longest?.jobs.length ?? 0)) tenant.longest = flow;
    this.#waiting++;
    tenant.waiting++;
    this.#review(tenant);
    return promise;
  }

  #addFlow(tenant: TenantJobs, name: string): Flow {
    const flow = { name, jobs: [], rank: this.#takeKeptPlace(tenant, name) ?? ++this.#lastRank, position: 0 };
    tenant.flows.set(name, flow);
    tenant.turns.add(flow);
    return flow;
  }

  #takeKeptPlace(tenant: TenantJobs, name: string): number | undefined {
    if (this.#keptPlaces === undefined) return undefined;
    const key = placeKey(tenant, name);
    const rank = this.#keptPlaces.get(key);
    this.#keptPlaces.delete(key);
    return rank;
  }

  #start(tenant: TenantJobs): undefined {
    this.#running++;
    tenant.running++;
  }

  #pump(): void {
    // A tenant that has had its turn moves to the back of the set, and this loop meets it again there.
    for (const tenant of this.#due) {
      if (this.#running >= this.#limits.running) return;
      this.#due.delete(tenant);
      const job = this.#takeNext(tenant);
      // On a busy thread its timer may be late.
      job.answer(monotonicNow() > job.giveUpAt ? this.#limits.refusal : this.#start(tenant));
      this.#review(tenant);
    }
  }

  #mayStart({ running }: TenantJobs): boolean {
    return running < (this.#limits.runningPerTenant ?? this.#limits.running);
  }

  #review(tenant: TenantJobs): void {
    if (tenant.waiting > 0 && this.#mayStart(tenant)) this.#due.add(tenant);
    else this.#due.delete(tenant);
    if (tenant.waiting + tenant.running === 0) this.#tenants.delete(tenant.tenantId);
  }

  /** Refuses a job of whoever has the most. False if that would be the newcomer. */
  #makeRoom(newcomer: TenantJobs, flowLength: number): boolean {
    let tenant = newcomer;
    for (const other of this.#tenants.values()) {
      if (other.waiting > Math.max(tenant.waiting, newcomer.waiting + 1)) tenant = other;
    }
    const { longest } = tenant;
    const length = longest?.jobs.length ?? 0;
    if (tenant === newcomer && length <= flowLength + 1) return false;
    const job = longest && length > 1 ? this.#take(tenant, longest, -1) : this.#takeNext(tenant);
    job.answer(this.#limits.refusal);
    this.#review(tenant);
    return true;
  }

  #takeNext(tenant: TenantJobs): Job {
    const flow = tenant.turns.first as Flow;
    if (flow.jobs.length > 1) {
      tenant.turns.delete(flow);
      flow.rank = ++this.#lastRank;
      tenant.turns.add(flow);
    }
    return this.#take(tenant, flow, 0);
  }

  #take(tenant: TenantJobs, flow: Flow, index: number): Job {
    const [job] = flow.jobs.splice(index, 1) as [Job];
    clearTimeout(job.timer);
    if (flow.jobs.length === 0) {
      tenant.flows.delete(flow.name);
      tenant.turns.delete(flow);
    }
    this.#waiting--;
    tenant.waiting--;
    return job;
  }
}

/** Of one size, however long the names are. */
function placeKey({ tenantId }: TenantJobs, flowName: string): string {
  return hash('sha256', JSON.stringify([tenantId, flowName]), 'binary');
}
