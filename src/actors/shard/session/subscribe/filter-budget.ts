import { type Failure, failure } from '../../../../hono/failure.ts';
import type { ClientPermissions } from '../../permissions/client-permissions.ts';

const MAX_FILTERS = 65_536;
/** What a subscription takes in the shard and the command actor, besides its text. */
const FILTER_BYTES = 1024;
/** Enough for a plain device, which therefore never depends on its tenant's share. */
const FREE_BYTES = 8192;

interface Filter {
  readonly text: string;
}

/** Bounds the memory that one connection's subscriptions take. */
export class FilterBudget {
  readonly #client: ClientPermissions;
  #filters = 0;
  #bytes = 0;

  constructor(client: ClientPermissions) {
    this.#client = client;
  }

  get filters(): number {
    return this.#filters;
  }

  take(filter: Filter): Failure | undefined {
    if (this.#filters >= MAX_FILTERS) {
      return failure('too-many-subscriptions', `a connection can have ${MAX_FILTERS} subscriptions`);
    }
    const bytes = this.#bytes + sizeOf(filter);
    const excess = beyondFree(bytes) - beyondFree(this.#bytes);
    if (excess > 0 && !this.#client.takeMemory(excess)) {
      return failure('too-many-subscriptions', "the tenant's subscriptions take its whole share of the memory");
    }
    this.#filters++;
    this.#bytes = bytes;
    return undefined;
  }

  giveBack(filter: Filter): void {
    const bytes = this.#bytes - sizeOf(filter);
    this.#client.giveBackMemory(beyondFree(this.#bytes) - beyondFree(bytes));
    this.#filters--;
    this.#bytes = bytes;
  }
}

function sizeOf({ text }: Filter): number {
  return FILTER_BYTES + 2 * text.length;
}

function beyondFree(bytes: number): number {
  return Math.max(0, bytes - FREE_BYTES);
}
