import { type Failure, failure } from '../../hono/failure.ts';
import { deviceKey } from '../../hono/identity.ts';
import type { RegistryChange } from '../registry.ts';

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
  readonly #marks = new Map<string, number>();

  apply(changes: readonly RegistryChange[]): void {
    for (const { tenantId, deviceIds = [undefined] } of changes) {
      for (const deviceId of deviceIds) this.record(tenantId, deviceId);
    }
  }

  /** Without a device, everything of the tenant has changed. */
  record(tenantId: string, deviceId = ''): void {
    if (this.#marks.size >= MAX_CHANGES) {
      this.#marks.clear();
      this.#forgottenUpTo = this.mark;
    }
    this.#marks.set(deviceKey({ tenantId, deviceId }), ++this.mark);
  }

  /** Anything may have changed. */
  recordAll(): void {
    this.#marks.clear();
    this.#forgottenUpTo = ++this.mark;
  }

  changedSince(mark: number, tenantId: string, deviceId?: string, gatewayId?: string): boolean {
    if (mark === this.mark) return false;
    if (mark < this.#forgottenUpTo) return true;
    const hasChanged = (id = ''): boolean => (this.#marks.get(deviceKey({ tenantId, deviceId: id })) ?? 0) > mark;
    return hasChanged() || hasChanged(deviceId) || hasChanged(gatewayId);
  }
}
