import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import type { Eventually } from '../util/eventually.ts';
import { TransientMap } from '../util/transient-map.ts';

export interface FairQueueLimits {
  readonly running: number;
  /** For work that may hang: a tenant's then leaves room for the others'. */
  readonly runningPerTenant?: number;
  readonly waiting: number;
  readonly waitingPerFlow: number;
  readonly waitMs: number;
  /** The answer for work that finds no room, or has waited too long. */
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
}

class TenantJobs {
  readonly tenantId: string;
  waiting = 0;
  running = 0;
  /** In the order of their turns. */
  readonly flows = new Map<string, Flow>();
  /** Always before the first flow. Taking the first of a large Map afresh, over and over, is slow. */
  readonly turns = this.flows.values();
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
  #waiting = 0;
  #running = 0;

  constructor(limits: FairQueueLimits) {
    this.#limits = limits;
  }

  get depth(): number {
    return this.#waiting + this.#running;
  }

  /** Never rejects. Work that need not wait starts within this call. */
  async run<Result>(
    tenantId: string,
    flowName: string,
    work: () => Promise<Result>,
    waitMs = this.#limits.waitMs,
  ): Promise<Result | Failure> {
    const tenant = this.#tenants.getOrInsertComputed(tenantId, () => new TenantJobs(tenantId));
    const mayStart = this.#running < this.#limits.running && this.#mayStart(tenant);
    const refusal = mayStart ? this.#start(tenant) : await this.#wait(tenant, flowName, waitMs);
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

  #wait(tenant: TenantJobs, name: string, waitMs: number): Eventually<Failure | undefined> {
    const { waiting, waitingPerFlow, refusal } = this.#limits;
    const flowLength = tenant.flows.get(name)?.jobs.length ?? 0;
    if (flowLength >= waitingPerFlow || (this.#waiting >= waiting && !this.#makeRoom(tenant, flowLength))) {
      this.#review(tenant);
      return refusal;
    }
    const flow = tenant.flows.getOrInsert(name, { name, jobs: [] });
    const { promise, resolve: answer } = Promise.withResolvers<Failure | undefined>();
    const giveUp = (): void => {
      this.#take(tenant, flow, flow.jobs.indexOf(job)).answer(refusal);
      this.#review(tenant);
    };
    const job = { giveUpAt: monotonicNow() + waitMs, timer: setTimeout(giveUp, Math.max(0, waitMs)).unref(), answer };
    if (flow.jobs.push(job) >= (tenant.longest?.jobs.length ?? 0)) tenant.longest = flow;
    this.#waiting++;
    tenant.waiting++;
    this.#review(tenant);
    return promise;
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
    const flow = tenant.turns.next().value as Flow;
    tenant.flows.delete(flow.name);
    if (flow.jobs.length > 1) tenant.flows.set(flow.name, flow);
    return this.#take(tenant, flow, 0);
  }

  #take(tenant: TenantJobs, { name, jobs }: Flow, index: number): Job {
    const [job] = jobs.splice(index, 1) as [Job];
    clearTimeout(job.timer);
    if (jobs.length === 0) tenant.flows.delete(name);
    this.#waiting--;
    tenant.waiting--;
    return job;
  }
}
