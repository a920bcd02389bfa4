import { tenantIn } from '../../hono/addresses.ts';
import { Shares } from '../../util/shares.ts';

/** The bytes that each tenant's events take. A tenant gets a share of the store, and of its disk. */
export class EventSpace {
  readonly #shares: Shares;
  /** Those of the open transaction. */
  #changes: [tenantId: string, bytes: number][] = [];

  constructor(capacity: number) {
    this.#shares = new Shares(capacity);
  }

  allows(address: string, bytes: number, freeOnDisk: number): boolean {
    const tenantId = tenantIn(address);
    return this.#shares.allows(tenantId, bytes) && this.#shares.of(tenantId) + bytes <= freeOnDisk;
  }

  change(address: string, bytes: number): void {
    const tenantId = tenantIn(address);
    this.#changes.push([tenantId, bytes]);
    this.#shares.add(tenantId, bytes);
  }

  keep(): void {
    this.#changes = [];
  }

  undo(): void {
    for (const [tenantId, bytes] of this.#changes.splice(0)) this.#shares.add(tenantId, -bytes);
  }
}
