import { type Failure, failure, isFailure, messageOf } from '../hono/failure.ts';
import { monotonicNow } from '../util/clock.ts';
import { Queue } from '../util/queue.ts';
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
  readonly answer: (turn: Turn | Failure) => void;
}

/** Leave to run one piece of work. */
export interface Turn {
  readonly tenantId: string;
}

interface Flow {
  readonly name: string;
  readonly jobs: Job[];
}

interface TenantJobs extends Turn {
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

  /** Never rejects. */
  async run<Result>(tenantId: string, flowName: string, work: () => Promise<Result>): Promise<Result | Failure> {
    const turn = this.takeTurn(tenantId) ?? (await this.awaitTurn(tenantId, flowName));
    if (isFailure(turn)) return turn;
    try {
      return await work();
    } catch (error) {
      return failure('internal-error', messageOf(error), 503);
    } finally {
      this.endTurn(turn);
    }
  }

  /** Undefined if the work has to wait. */
  takeTurn(tenantId: string): Turn | undefined {
    if (this.#running >= this.#limits.running) return undefined;
    const tenant = this.#tenants.getOrInsertComputed(tenantId, newTenantJobs);
    return this.#mayStart(tenant) ? this.#start(tenant) : undefined;
  }

  /** For work that `takeTurn` has just turned away. */
  awaitTurn(tenantId: string, flowName: string, waitMs = this.#limits.waitMs): Promise<Turn | Failure> {
    const { waiting, waitingPerFlow, refusal } = this.#limits;
    const tenant = this.#tenants.getOrInsertComputed(tenantId, newTenantJobs);
    const flowLength = tenant.flows.get(flowName)?.jobs.length ?? 0;
    if (flowLength >= waitingPerFlow || (this.#waiting >= waiting && !this.#makeRoom(tenant, flowLength))) {
      this.#review(tenant);
      return Promise.resolve(refusal);
    }
    return new Promise((answer) => this.#add(tenant, flowName, { giveUpAt: monotonicNow() + waitMs, answer }));
  }

  endTurn(turn: Turn): void {
    const tenant = turn as TenantJobs;
    this.#running--;
    tenant.running--;
    this.#review(tenant);
    if (this.#waiting > 0) this.#pump();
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

  #start(tenant: TenantJobs): Turn {
    this.#running++;
    tenant.running++;
    return tenant;
  }

  #pump(): void {
    // A tenant that has had its turn moves to the back of the set, and this loop meets it again there.
    for (const tenant of this.#due) {
      if (this.#running >= this.#limits.running) return;
      this.#due.delete(tenant);
      const job = this.#takeNext(tenant);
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
    const jobs = tenant.longest?.jobs ?? [];
    if (tenant === newcomer && jobs.length <= flowLength + 1) return false;
    if (jobs.length <= 1) this.#takeNext(tenant).answer(this.#limits.refusal);
    else {
      this.#waiting--;
      tenant.waiting--;
      jobs.pop()?.answer(this.#limits.refusal);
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
