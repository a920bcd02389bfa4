import { type Failure, isFailure, isOutage } from '../../hono/failure.ts';
import { monotonicNow } from '../../util/clock.ts';

/** In the place of a tenant's id. */
const ANY_TENANT = '';

/**
 * Since when one API of the registry has done nothing but fail, for everybody or for one tenant. The grace counts from
 * then, also for a device that has been quiet all the while.
 */
export class Outages {
  readonly #since = new Map<string, number>();

  /** Takes what came of a request. */
  note(tenantId: string, result: unknown): void {
    if (isFailure(result) && isOutage(result)) {
      for (const key of [ANY_TENANT, tenantId]) this.#since.getOrInsert(key, result.since ?? monotonicNow());
    } else if (this.#since.size > 0 && !(isFailure(result) && result.reason === 'lookup-too-large')) {
      this.#since.delete(ANY_TENANT);
      this.#since.delete(tenantId);
    }
  }

  dated(tenantId: string, cause: Failure): Failure {
    const starts = [cause.since, this.#since.get(ANY_TENANT), this.#since.get(tenantId)].filter(
      (at) => at !== undefined,
    );
    return isOutage(cause) && starts.length > 0 ? { ...cause, since: Math.min(...starts) } : cause;
  }

  forget(tenantId: string): void {
    this.#since.delete(tenantId);
  }
}
