import { type Failure, failure, messageOf } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';

/** A flood is in the flow that is being added to, or among the first. Comparing all would make overload dearer. */
const FLOWS_TO_COMPARE = 64;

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

interface TenantJobs {
  readonly tenantId: string;
  waiting: number;
  running: number;
  readonly flows: Map<string, Job[]>;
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
    flow: string,
    work: () => Promise<Result>,
    waitMs = this.#limits.waitMs,
  ): Promise<Result | Failure> {
    const { running, waiting, waitingPerFlow, refusal } = this.#limits;
    const tenant = this.#tenants.getOrInsertComputed(tenantId, newTenantJobs);
    if (this.#running < running && this.#mayStart(tenant)) return this.#start(tenant, work);
    const jobs = tenant.flows.getOrInsert(flow, []);
    if (jobs.length >= waitingPerFlow) return Promise.resolve(refusal);
    return new Promise((resolve) => {
      const start = (): void => resolve(this.#start(tenant, work));
      jobs.push({ giveUpAt: monotonicNow() + waitMs, start, refuse: () => resolve(refusal) });
      tenant.waiting++;
      this.#review(tenant);
      if (++this.#waiting > waiting) this.#shed(flow);
    });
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
      const [flow, jobs] = tenant.flows.entries().next().value as [string, Job[]];
      tenant.flows.delete(flow);
      tenant.flows.set(flow, jobs);
      const job = this.#remove(tenant, flow, 0);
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

  #shed(newestFlow: string): void {
    const tenant = largest([...this.#tenants.values()], ({ waiting }) => waiting);
    const flows = [...tenant.flows.keys().take(FLOWS_TO_COMPARE), newestFlow];
    const flow = largest(flows, (name) => tenant.flows.get(name)?.length ?? 0);
    this.#remove(tenant, flow, -1).refuse();
    this.#review(tenant);
  }

  #remove(tenant: TenantJobs, flow: string, index: number): Job {
    const jobs = tenant.flows.get(flow) as Job[];
    this.#waiting--;
    tenant.waiting--;
    if (jobs.length === 1) tenant.flows.delete(flow);
    return jobs.splice(index, 1)[0] as Job;
  }
}

function newTenantJobs(tenantId: string): TenantJobs {
  return { tenantId, waiting: 0, running: 0, flows: new Map() };
}

/** Of equals, the last. */
function largest<Item>(items: readonly Item[], sizeOf: (item: Item) => number): Item {
  return items.reduce((best, item) => (sizeOf(item) >= sizeOf(best) ? item : best));
}
