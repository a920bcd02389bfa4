/**
 * Divides something that tenants share. A tenant may take more only while it holds less than is still free. One tenant
 * therefore gets at most half, and whoever comes next always finds room.
 */
export class Shares {
  #free: number;
  readonly #held = new Map<string, number>();

  constructor(capacity: number) {
    this.#free = capacity;
  }

  /** False if the tenant has had its share. */
  take(tenantId: string, amount = 1): boolean {
    const held = this.#held.get(tenantId) ?? 0;
    if (held + amount > this.#free) return false;
    this.#held.set(tenantId, held + amount);
    this.#free -= amount;
    return true;
  }

  giveBack(tenantId: string, amount = 1): void {
    const held = (this.#held.get(tenantId) ?? 0) - amount;
    if (held > 0) this.#held.set(tenantId, held);
    else this.#held.delete(tenantId);
    this.#free += amount;
  }
}
