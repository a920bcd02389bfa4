import { type Failure, failure } from '../../hono/failure.ts';

const MAX_CHANGES = 65_536;

/** How often work is done in all if the registry keeps changing under it. */
export const MAX_ATTEMPTS = 3;

export const KEEPS_CHANGING: Failure = failure('registry-unavailable', 'the registry data keeps changing');

/**
 * Says whether something that was learnt earlier has changed since. Cached answers and work in flight both ask it,
 * so a change costs the same however much is cached.
 */
export class RecentChanges {
  /** Take this before asking the registry. */
  mark = 0;
  #forgottenUpTo = 0;
  #size = 0;
  /** By tenant and device, because a joined key would have to be built for every question. */
  readonly #marks = new Map<string, Map<string | undefined, number>>();

  /** Without a device, everything of the tenant has changed. */
  record(tenantId: string, deviceId: string | undefined): void {
    if (this.#size >= MAX_CHANGES) {
      this.#marks.clear();
      this.#size = 0;
      this.#forgottenUpTo = this.mark;
    }
    const marks = this.#marks.getOrInsertComputed(tenantId, () => new Map());
    if (!marks.has(deviceId)) this.#size++;
    marks.set(deviceId, ++this.mark);
  }

  changedSince(mark: number, tenantId: string, deviceId?: string, gatewayId?: string): boolean {
    if (mark === this.mark) return false;
    if (mark < this.#forgottenUpTo) return true;
    const marks = this.#marks.get(tenantId);
    return marks !== undefined && [undefined, deviceId, gatewayId].some((id) => (marks.get(id) ?? 0) > mark);
  }
}
