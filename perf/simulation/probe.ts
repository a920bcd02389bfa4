import { subscribe } from 'node:diagnostics_channel';
import { getHeapStatistics } from 'node:v8';
import type { Placement } from '../../src/actors/main/placement.ts';
import type { Actor } from '../servers/actors.ts';
import { joinFleet } from './arrivals.ts';
import { type Reporting, SimulatedDevices, type StartedShard } from './devices.ts';

/** A finer one would wake the thread often enough to show in the CPU per message. */
const PAUSE_RESOLUTION_MS = 20;

export interface Pause {
  ms: number;
  /** The thread's own work. It leaves out any wait for a core, of which a small machine has too few. */
  cpuMs: number;
}

/** The simulation's hold on one of the adapter's threads. */
export class Probe {
  readonly #actor: Actor;
  readonly #devices: SimulatedDevices[] = [];
  #placement: Placement | undefined;
  #longest: Pause = { ms: 0, cpuMs: 0 };

  constructor(actor: Actor) {
    this.#actor = actor;
    let before = readClocks();
    subscribe('mooring:shard-started', (started) => {
      this.#devices.push(new SimulatedDevices(started as StartedShard));
      // Its start has held up no device.
      before = readClocks();
      this.takePause();
    });
    subscribe('mooring:placement-started', (placement) => {
      this.#placement = placement as Placement;
    });
    setInterval(() => {
      const now = readClocks();
      this.#longest.ms = Math.max(this.#longest.ms, now.ms - before.ms - PAUSE_RESOLUTION_MS);
      this.#longest.cpuMs = Math.max(this.#longest.cpuMs, now.cpuMs - before.cpuMs);
      before = now;
    }, PAUSE_RESOLUTION_MS).unref();
  }

  actor(): Actor {
    return this.#actor;
  }

  shards(): number {
    return this.#devices.length;
  }

  /** Only main has anything to do. */
  async join(devices: number): Promise<void> {
    if (this.#actor !== 'main') return;
    if (this.#placement === undefined) throw new Error('main has not published on "mooring:placement-started"');
    await joinFleet(this.#placement, devices);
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
  takePause(): Pause {
    const longest = this.#longest;
    this.#longest = { ms: 0, cpuMs: 0 };
    return longest;
  }
}

function readClocks(): Pause {
  const { user, system } = process.threadCpuUsage();
  return { ms: performance.now(), cpuMs: (user + system) / 1000 };
}
