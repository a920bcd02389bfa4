import { type Failure, failure, messageOf } from '../../hono/failure.ts';

export interface FairQueueLimits {
  readonly running: number;
  readonly waiting: number;
  readonly waitingPerFlow: number;
  readonly waitMs: number;
  /** The answer for work that finds no room, or has waited too long. */
  readonly refusal: Failure;
}

interface Job {
  readonly queuedAt: number;
  start(): Promise<void>;
  refuse(): void;
}

interface TenantJobs {
  size: number;
  readonly flows: Map<string, Job[]>;
}

/**
 * Work that clients cause, run in turns: tenant by tenant, and within a tenant flow by flow. When it is full,
 * whoever has the most waiting loses a place, so a flood only ever crowds out itself.
 */
export class FairQueue {
  readonly #limits: FairQueueLimits;
  readonly #tenants = new Map<string, TenantJobs>();
  #waiting = 0;
  #running = 0;

  constructor(limits: FairQueueLimits) {
    this.#limits = limits;
  }

  get depth(): number {
    return this.#waiting + this.#running;
  }

  /** Never rejects. */
  run<Result>(tenantId: string, flow: string, work: () => Promise<Result>): Promise<Result | Failure> {
    const tenant = this.#tenants.getOrInsertComputed(tenantId, () => ({ size: 0, flows: new Map() }));
    const jobs = tenant.flows.getOrInsert(flow, []);
    if (jobs.length >= this.#limits.waitingPerFlow) return Promise.resolve(this.#limits.refusal);
    return new Promise((resolve) => {
      jobs.push({
        queuedAt: Date.now(),
        start: () =>
          work().then(resolve, (error: unknown) => resolve(failure('internal-error', messageOf(error), 503))),
        refuse: () => resolve(this.#limits.refusal),
      });
      tenant.size++;
      if (++this.#waiting > this.#limits.waiting) this.#shed();
      this.#pump();
    });
  }

  #pump(): void {
    while (this.#waiting > 0 && this.#running < this.#limits.running) {
      const [tenantId, tenant] = rotate(this.#tenants);
      const [flow] = rotate(tenant.flows);
      const job = this.#remove(tenantId, flow, 0);
      if (Date.now() - job.queuedAt > this.#limits.waitMs) {
        job.refuse();
        continue;
      }
      this.#running++;
      void job.start().then(() => {
        this.#running--;
        this.#pump();
      });
    }
  }

  #shed(): void {
    const [tenantId, tenant] = largest(this.#tenants, ({ size }) => size);
    const [flow] = largest(tenant.flows, ({ length }) => length);
    this.#remove(tenantId, flow, -1).refuse();
  }

  #remove(tenantId: string, flow: string, index: number): Job {
    const tenant = this.#tenants.get(tenantId) as TenantJobs;
    const jobs = tenant.flows.get(flow) as Job[];
    this.#waiting--;
    if (--tenant.size === 0) this.#tenants.delete(tenantId);
    if (jobs.length === 1) tenant.flows.delete(flow);
    return jobs.splice(index, 1)[0] as Job;
  }
}

/** Moves the first entry of a map that is not empty to its end. */
function rotate<Value>(map: Map<string, Value>): [string, Value] {
  const first = map.entries().next().value as [string, Value];
  map.delete(first[0]);
  map.set(...first);
  return first;
}

/** Of equals, the last. */
function largest<Value>(map: Map<string, Value>, sizeOf: (value: Value) => number): [string, Value] {
  return map.entries().reduce((best, entry) => (sizeOf(entry[1]) >= sizeOf(best[1]) ? entry : best));
}
