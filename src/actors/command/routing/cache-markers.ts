import { randomUUID } from 'node:crypto';
import { type Failure, isClientError } from '../../../hono/failure.ts';
import type { DeviceId } from '../../../hono/model.ts';
import { within } from '../../../util/within.ts';

/** A look uses a marker up, also when no answer comes. The others are for the looks that follow. */
const MARKERS = 4;
/** A request that was repeated on a new link misses the marker that it has removed itself. */
const MISSES_FOR_LOSS = 2;
const CHECK_MS = 10_000;
const RETRY_MS = 1000;

export interface MarkerParts {
  register(marker: DeviceId): Promise<Failure | undefined>;
  /** A client error means that the router does not have it. */
  unregister(marker: DeviceId): Promise<Failure | undefined>;
  /** Those that have subscribers. The router takes a registration only for a tenant that exists. */
  tenantIds(): string[];
  isConnected(): boolean;
  onLoss(): void;
}

/**
 * Notices that a Command Router has lost its registrations. A reconnect does not show that: the router ends each
 * connection when its token expires, and its cache may be a service of its own. It has no request that reads an entry
 * either, so this registers a few ids that no device has, and now and then removes the oldest to see if it was there.
 */
export class CacheMarkers {
  readonly #parts: MarkerParts;
  readonly #markers: DeviceId[] = [];
  #woken = Promise.withResolvers<void>();
  #wasInterrupted = false;
  #refusals = 0;
  #isStopped = false;

  constructor(parts: MarkerParts) {
    this.#parts = parts;
    void this.#watch();
  }

  /** For when the router has been connected, or the first subscriber has come. */
  wake(): void {
    this.#woken.resolve();
  }

  disconnected(): void {
    this.#wasInterrupted ||= this.#parts.tenantIds().length > 0;
  }

  stop(): void {
    this.#isStopped = true;
    this.wake();
  }

  async #watch(): Promise<void> {
    await this.#fill();
    // Until now, nothing would have shown a loss.
    let isLost: boolean | undefined = this.#wasInterrupted;
    while (!this.#isStopped) {
      if (isLost) this.#parts.onLoss();
      await this.#pause(CHECK_MS);
      isLost = await this.#look();
      if (isLost) this.#markers.length = 0;
      // After a look without an answer, a new marker could hide the loss.
      if (isLost !== undefined) await this.#fill();
    }
  }

  /** Whether the entries are lost, if the router says. With no marker left, they may be. */
  async #look(): Promise<boolean | undefined> {
    for (let misses = 0; misses < MISSES_FOR_LOSS; misses++) {
      if (this.#isStopped || !this.#parts.isConnected()) return undefined;
      const marker = this.#markers.shift();
      if (marker === undefined) break;
      const result = await this.#parts.unregister(marker);
      if (result === undefined) return false;
      if (!isClientError(result)) return undefined;
    }
    return true;
  }

  async #fill(): Promise<void> {
    while (this.#markers.length < MARKERS && !this.#isStopped) {
      const tenantIds = this.#parts.tenantIds();
      const tenantId = tenantIds[this.#refusals % tenantIds.length];
      if (tenantId === undefined) await this.#pause(CHECK_MS);
      else await this.#place({ tenantId, deviceId: `marker/${randomUUID()}` });
    }
  }

  async #place(marker: DeviceId): Promise<void> {
    if ((await this.#parts.register(marker)) === undefined) this.#markers.push(marker);
    else {
      this.#refusals++;
      await this.#pause(RETRY_MS);
    }
  }

  async #pause(ms: number): Promise<void> {
    await within(ms, this.#woken.promise);
    this.#woken = Promise.withResolvers();
  }
}
