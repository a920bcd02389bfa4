import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';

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
  start(): void;
  refuse(): void;
}

interface Flow {
  readonly name: string;
  readonly jobs: Job[];
}

interface TenantJobs {
  readonly tenantId: string;
  waiting: number;
  running: number;
  readonly flows: Map<string, Flow>;
  /** The same flows in the order of their turns. Taking the first of a large Map, over and over, is slow. */
  readonly turns: Queue<Flow>;
  /** The longest flow when a job was last added. A flood keeps it up to date. */
  longest: Flow | undefined;
}

/**
 * Work that clients cause, run in turns: tenant by tenant, and within a tenant flow by flow. When it is full,
 * whoever has the most waiting loses a place, so a flood only ever crowds out itself.
 */
export class FairQueue {
  readonly #limits: FairQueueLimits;
  readonly #tenants = new Map<string, TenantJobs>();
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

  /** Never rejects. */
  run<Result>(
    tenantId: string,
    flowName: string,
    work: () => Promise<Result>,
    waitMs = this.#limits.waitMs,
  ): Promise<Result | Failure> {
    const { running, waiting, waitingPerFlow, refusal } = this.#limits;
    const tenant = this.#tenants.getOrInsertComputed(tenantId, newTenantJobs);
    if (this.#running < running && this.#mayStart(tenant)) return this.#start(tenant, work);
    const flowLength = tenant.flows.get(flowName)?.jobs.length ?? 0;
    if (flowLength >= waitingPerFlow || (this.#waiting >= waiting && !this.#makeRoom(tenant, flowLength))) {
      this.#review(tenant);
      return Promise.resolve(refusal);
    }
    return new Promise((resolve) => {
      const start = (): void => resolve(this.#start(tenant, work));
      this.#add(tenant, flowName, { giveUpAt: monotonicNow() + waitMs, start, refuse: () => resolve(refusal) });
    });
  }

  #add(tenant: TenantJobs, name: string, job: Job): void {
    const flow = tenant.flows.getOrInsertComputed(name, () => {
      const added = { name, jobs: [] };
      tenant.turns.push(added);
      return added;
    });
    if (flow.jobs.push(job) >= (tenant.longest?.jobs.length ?? 0)) tenant.longest = flow;
    this.#waiting++;
    tenant.waiting++;
    this.#review(tenant);
  }

  async #start<Result>(tenant: TenantJobs, work: () => Promise<Result>): Promise<Result | Failure> {
    this.#running++;
    tenant.running++;
    try {
      return await work();
    } catch (error) {
      return failure('internal-error', messageOf(error), 503);
    } finally {
      this.#running--;
      tenant.running--;
      this.#review(tenant);
      this.#pump();
    }
  }

  #pump(): void {
    // A tenant that has had its turn moves to the back of the set, and this loop meets it again there.
    for (const tenant of this.#due) {
      if (this.#running >= this.#limits.running) return;
      this.#due.delete(tenant);
      const job = this.#takeNext(tenant);
      if (monotonicNow() > job.giveUpAt) job.refuse();
      else job.start();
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
    const jobs = tenant.longest?.jobs ?? [];
    if (tenant === newcomer && jobs.length <= flowLength + 1) return false;
    if (jobs.length <= 1) this.#takeNext(tenant).refuse();
    else {
      this.#waiting--;
      tenant.waiting--;
      jobs.pop()?.refuse();
    }
    this.#review(tenant);
    return true;
  }

  #takeNext(tenant: TenantJobs): Job {
    const flow = tenant.turns.shift() as Flow;
    if (flow.jobs.length > 1) tenant.turns.push(flow);
    else tenant.flows.delete(flow.name);
    this.#waiting--;
    tenant.waiting--;
    return flow.jobs.shift() as Job;
  }
}

function newTenantJobs(tenantId: string): TenantJobs {
  return { tenantId, waiting: 0, running: 0, flows: new Map(), turns: new Queue(), longest: undefined };
}
