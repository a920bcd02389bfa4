import { Counts } from './counts.ts';

/**
 * Divides something that tenants share. A tenant may take more only while it holds less than is still free. One tenant
 * therefore gets at most half, and whoever comes next always finds room.
 */
export class Shares extends Counts {
  readonly #capacity: number;

  constructor(capacity: number) {
    super();
    this.#capacity = capacity;
  }

  allows(tenantId: string, amount: number): boolean {
    return this.of(tenantId) + amount <= this.#capacity - this.total;
  }

  /** False if the tenant has had its share. */
  take(tenantId: string, amount = 1): boolean {
    if (!this.allows(tenantId, amount)) return false;
    this.add(tenantId, amount);
    return true;
  }

  giveBack(tenantId: string, amount = 1): void {
    this.add(tenantId, -amount);
  }
}
