import { subscribe } from 'node:diagnostics_channel';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';
import type { Actor } from '../servers/actors.ts';
import type { Reporting, Share, SimulatedDevices, StartedShard } from './devices.ts';

/** A finer one would wake the thread often enough to show in the CPU per message. */
const PAUSE_RESOLUTION_MS = 20;

/** The simulation's hold on one of the adapter's threads. */
export class Probe {
  readonly #actor: Actor;
  readonly #shards: StartedShard[] = [];
  readonly #devices: SimulatedDevices[] = [];
  readonly #delays = monitorEventLoopDelay({ resolution: PAUSE_RESOLUTION_MS });

  constructor(actor: Actor) {
    this.#actor = actor;
    subscribe('mooring:shard-started', (started) => this.#shards.push(started as StartedShard));
    this.#delays.enable();
  }

  describe(): { actor: Actor; shards: number } {
    return { actor: this.#actor, shards: this.#shards.length };
  }

  /** One share for each of this thread's shards. */
  async takeDevices(shares: readonly Share[]): Promise<void> {
    if (shares.length === 0) return;
    const { SimulatedDevices } = await import('./devices.ts');
    this.#devices.push(...this.#shards.map((shard, index) => new SimulatedDevices(shard, shares[index] as Share)));
  }

  async join(): Promise<void> {
    await Promise.all(this.#devices.map((devices) => devices.join()));
  }

  async report(reporting: Reporting): Promise<void> {
    await Promise.all(this.#devices.map((devices) => devices.report(reporting)));
  }

  /** After a full collection, and with the buffers that live outside the heap. */
  heapBytes(): number {
    // A lesser one keeps what was left over from the start, which V8 may then drop at any time in between.
    (gc as NodeJS.GCFunction)({ type: 'major', execution: 'sync', flavor: 'last-resort' });
    const { used_heap_size: used, external_memory: external } = getHeapStatistics();
    return used + external;
  }

  /** The longest since the last call. */
  takePauseMs(): number {
    const longestMs = this.#delays.max / 1e6;
    this.#delays.reset();
    return Math.max(0, longestMs - PAUSE_RESOLUTION_MS);
  }
}
