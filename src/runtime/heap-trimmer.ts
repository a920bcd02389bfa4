import { Session } from 'node:inspector';
import { getHeapStatistics } from 'node:v8';

const CHECK_INTERVAL_MS = 1000;
/** Crowds come in waves, and commands follow them, so a pause is put off until both are over. */
const QUIET_CHECKS = 15;
/** Less is not worth a collection. */
const MIN_GROWTH_BYTES = 8 * 2 ** 20;
/** The thread stands still meanwhile, and a larger heap would take too long. */
const MAX_HEAP_BYTES = 96 * 2 ** 20;
const MAX_QUIET_BYTES_PER_CHECK = 2 ** 20;

/**
 * Gives back what a crowd of joins has left in the calling thread's heap. V8 collects when a thread allocates, so one
 * that falls quiet would keep its garbage. The timer ends with the thread.
 */
export function trimHeapWhenQuiet(): void {
  let { total_physical_size: sizeAfterTrim, total_allocated_bytes: allocatedBefore } = getHeapStatistics();
  let quietChecks = 0;
  setInterval(() => {
    const { total_physical_size: size, total_allocated_bytes: allocated } = getHeapStatistics();
    quietChecks = allocated - allocatedBefore < MAX_QUIET_BYTES_PER_CHECK ? quietChecks + 1 : 0;
    allocatedBefore = allocated;
    // The young generation grows back with any work, which must not lead to a collection after each command.
    const hasGrown = size > Math.max(1.5 * sizeAfterTrim, sizeAfterTrim + MIN_GROWTH_BYTES);
    if (quietChecks < QUIET_CHECKS || !hasGrown || size >= MAX_HEAP_BYTES) return;
    quietChecks = 0;
    collectGarbage(() => {
      sizeAfterTrim = getHeapStatistics().total_physical_size;
    });
  }, CHECK_INTERVAL_MS).unref();
}

/**
 * For main, whose heap cannot be given limits. With thousands of tenants, a few scrapes would grow it by 100 MB. The
 * returned function collects if the heap has grown, and the pause is short as main keeps little.
 */
export function heapTrimmer(): () => void {
  const size = (): number => {
    const { total_physical_size, external_memory } = getHeapStatistics();
    return total_physical_size + external_memory;
  };
  let sizeAfterTrim = size();
  return () => {
    if (size() < sizeAfterTrim + MIN_GROWTH_BYTES || sizeAfterTrim >= MAX_HEAP_BYTES) return;
    sizeAfterTrim = Number.POSITIVE_INFINITY;
    collectGarbage(() => {
      sizeAfterTrim = size();
    });
  };
}

function collectGarbage(done: () => void): void {
  const session = new Session();
  session.connect();
  session.post('HeapProfiler.collectGarbage', () => {
    done();
    // Not within the session's own callback.
    setImmediate(() => session.disconnect());
  });
}
