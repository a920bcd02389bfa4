/**
 * The bytes that each tenant's events take. A tenant may add more only while it holds less than is still free, in the
 * store and on its disk. It therefore gets at most half, and whoever comes next finds room.
 */
export class EventSpace {
  #free: number;
  readonly #held = new Map<string, number>();
  /** Those of the open transaction. */
  #changes: [address: string, bytes: number][] = [];

  constructor(capacity: number) {
    this.#free = capacity;
  }

  allows(address: string, bytes: number, freeOnDisk: number): boolean {
    return (this.#held.get(tenantOf(address)) ?? 0) + bytes <= Math.min(this.#free, freeOnDisk);
  }

  change(address: string, bytes: number): void {
    this.#changes.push([address, bytes]);
    this.#count(address, bytes);
  }

  keep(): void {
    this.#changes = [];
  }

  undo(): void {
    for (const [address, bytes] of this.#changes.splice(0)) this.#count(address, -bytes);
  }

  #count(address: string, bytes: number): void {
    const tenant = tenantOf(address);
    const held = (this.#held.get(tenant) ?? 0) + bytes;
    if (held === 0) this.#held.delete(tenant);
    else this.#held.set(tenant, held);
    this.#free -= bytes;
  }
}

/** An address is `event/<tenant>`, perhaps with more after it. */
function tenantOf(address: string): string {
  return address.split('/')[1] as string;
}
