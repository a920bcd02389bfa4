import { deviceKey } from '../../hono/identity.ts';
import type { DeviceId } from '../../hono/model.ts';
import { Shares } from '../../util/shares.ts';

/** One tenant may have half, which is about a million entries. */
const MAX_BYTES = 512 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 160;
const SWEEP_INTERVAL_MS = 1000;

interface Entry {
  readonly tenantId: string;
  readonly instanceId: string;
  readonly expiresAt: number;
}

/** The adapter instance at which each id is subscribed to commands. No entry is dropped to make room for another. */
export class AdapterInstances {
  readonly #entries = new Map<string, Entry>();
  readonly #shares: Shares;
  #nextSweepAt = 0;

  constructor(maxBytes = MAX_BYTES) {
    this.#shares = new Shares(maxBytes);
  }

  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  get(device: DeviceId, now: number): string | undefined {
    const key = deviceKey(device);
    const entry = this.#entries.get(key);
    if (entry === undefined || entry.expiresAt > now) return entry?.instanceId;
    this.#delete(key);
    return undefined;
  }

  /** False if the tenant has used up its share. */
  set(device: DeviceId, instanceId: string, lifespanMs: number, now: number): boolean {
    const key = deviceKey(device);
    const entry = { tenantId: device.tenantId, instanceId, expiresAt: now + lifespanMs };
    const growth = (): number => sizeOf(key, entry) - sizeOf(key, this.#entries.get(key));
    const take = (): boolean => {
      if (growth() > 0) return this.#shares.take(entry.tenantId, growth());
      this.#shares.giveBack(entry.tenantId, -growth());
      return true;
    };
    if (!take() && !(this.#sweep(now) && take())) return false;
    this.#entries.set(key, entry);
    return true;
  }

  delete(device: DeviceId): void {
    this.#delete(deviceKey(device));
  }

  /** False if it is too soon for another sweep. */
  #sweep(now: number): boolean {
    if (now < this.#nextSweepAt) return false;
    this.#nextSweepAt = now + SWEEP_INTERVAL_MS;
    for (const [key, { expiresAt }] of this.#entries) if (expiresAt <= now) this.#delete(key);
    return true;
  }

  #delete(key: string): void {
    const entry = this.#entries.get(key);
    if (entry !== undefined) this.#shares.giveBack(entry.tenantId, sizeOf(key, entry));
    this.#entries.delete(key);
  }
}

function sizeOf(key: string, entry: Entry | undefined): number {
  return entry === undefined ? 0 : ENTRY_OVERHEAD_BYTES + key.length + entry.tenantId.length + entry.instanceId.length;
}
