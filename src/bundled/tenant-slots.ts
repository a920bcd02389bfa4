import { Counts } from '../util/counts.ts';

/** Counts something that each tenant's tokens may have only so many of, together. */
export class TenantSlots {
  readonly max: number;
  readonly #taken = new Counts();

  constructor(max: number) {
    this.max = max;
  }

  /** False if the tenant has all that it may. */
  take(tenantId: string): boolean {
    const hasRoom = this.#taken.of(tenantId) < this.max;
    if (hasRoom) this.#taken.add(tenantId, 1);
    return hasRoom;
  }

  giveBack(tenantId: string): void {
    this.#taken.add(tenantId, -1);
  }
}
