import { Session } from 'node:inspector';
import { getHeapStatistics, type HeapInfo } from 'node:v8';

const CHECK_INTERVAL_MS = 1000;
/** Crowds come in waves, and commands follow them, so a pause is put off until both are over. */
const QUIET_CHECKS = 15;
/** Less is not worth a collection. */
const MIN_GROWTH_BYTES = 8 * 2 ** 20;
/** The thread stands still meanwhile, and a larger heap would take too long. */
const MAX_HEAP_BYTES = 96 * 2 ** 20;
const MAX_QUIET_BYTES_PER_CHECK = 2 ** 20;

type Heap = Pick<HeapInfo, 'total_physical_size' | 'total_allocated_bytes'>;

/** Says when a thread that has grown has become quiet. */
class TrimRule {
  #sizeAfterTrim: number;
  #allocated: number;
  #quietChecks = 0;

  constructor(heap: Heap) {
    this.#sizeAfterTrim = heap.total_physical_size;
    this.#allocated = heap.total_allocated_bytes;
  }

  /** Call at each check. */
  isDue({ total_physical_size: size, total_allocated_bytes: allocated }: Heap): boolean {
    this.#quietChecks = allocated - this.#allocated < MAX_QUIET_BYTES_PER_CHECK ? this.#quietChecks + 1 : 0;
    this.#allocated = allocated;
    // The young generation grows back with any work, which must not lead to a collection after each command.
    const hasGrown = size > Math.max(1.5 * this.#sizeAfterTrim, this.#sizeAfterTrim + MIN_GROWTH_BYTES);
    return this.#quietChecks >= QUIET_CHECKS && hasGrown && size < MAX_HEAP_BYTES;
  }

  trimmed(heap: Heap): void {
    this.#sizeAfterTrim = heap.total_physical_size;
    this.#quietChecks = 0;
  }
}

/**
 * Gives back what a crowd of joins has left in the calling thread's heap. V8 collects when a thread allocates, so one
 * that falls quiet would keep its garbage. The timer ends with the thread.
 */
export function trimHeapWhenQuiet(): void {
  const rule = new TrimRule(getHeapStatistics());
  setInterval(() => {
    if (!rule.isDue(getHeapStatistics())) return;
    const session = new Session();
    session.connect();
    session.post('HeapProfiler.collectGarbage', () => {
      rule.trimmed(getHeapStatistics());
      // Not within the session's own callback.
      setImmediate(() => session.disconnect());
    });
  }, CHECK_INTERVAL_MS).unref();
}
