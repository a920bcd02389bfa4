import { MIN_CONNECTION_LIMIT } from '../../config/runtime.ts';
import type { Logger } from '../../observability/log.ts';
import { NO_MEMORY_CEILING } from '../../runtime/shared-counters.ts';
import { monotonicNow } from '../../util/clock.ts';
import { within } from '../../util/within.ts';
import type { Supervisor } from './supervisor.ts';

/** Of the process's limit, or of one actor's heap. The rest is for the devices that are connected. */
const FULL = 0.85;
const CHECK_INTERVAL_MS = 100;
const HEAP_WAIT_MS = 5000;

/**
 * Stops the number of connections from growing while memory is short. It does not refuse everybody: memory that a
 * leaving device frees is used again, though the process seldom gives it back.
 */
export class MemoryGuard {
  readonly #supervisor: Supervisor;
  readonly #limitBytes: number;
  readonly #log: Logger;
  #checkAt = 0;
  #fullestHeap = 0;
  #isAskingHeaps = false;

  constructor(supervisor: Supervisor, limitBytes: number, log: Logger) {
    this.#supervisor = supervisor;
    this.#limitBytes = limitBytes;
    this.#log = log;
  }

  /** Call for each new socket. Nothing is measured while none comes. */
  check(): void {
    const now = monotonicNow();
    if (now < this.#checkAt) return;
    this.#checkAt = now + CHECK_INTERVAL_MS;
    void this.#askHeaps();
    const { memoryCeiling, totalConnections } = this.#supervisor.counters;
    const residentBytes = process.memoryUsage.rss();
    if (Math.max(residentBytes / this.#limitBytes, this.#fullestHeap) < FULL) {
      Atomics.store(memoryCeiling, 0, NO_MEMORY_CEILING);
    } else if (Atomics.load(memoryCeiling, 0) === NO_MEMORY_CEILING) {
      const connections = Math.max(MIN_CONNECTION_LIMIT, Atomics.load(totalConnections, 0));
      Atomics.store(memoryCeiling, 0, connections);
      this.#log.warn(
        { residentBytes, limitBytes: this.#limitBytes, connections },
        'memory is short: no more connections',
      );
    }
  }

  async #askHeaps(): Promise<void> {
    if (this.#isAskingHeaps) return;
    this.#isAskingHeaps = true;
    // A thread that dies meanwhile never answers.
    const uses = await within(HEAP_WAIT_MS, Promise.all(this.#supervisor.actors.map((actor) => actor.heapUse())));
    this.#fullestHeap = Math.max(0, ...(uses ?? []));
    this.#isAskingHeaps = false;
  }
}
