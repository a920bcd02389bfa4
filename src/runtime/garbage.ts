import { getHeapStatistics } from 'node:v8';

/** The thread stands still meanwhile, and a larger heap would take too long. */
const MAX_HEAP_BYTES = 96 * 2 ** 20;

/** Collects the calling thread's garbage. V8 does that only as a thread allocates, which one that refuses work hardly does. */
export async function collectGarbage(): Promise<void> {
  if (getHeapStatistics().used_heap_size > MAX_HEAP_BYTES) return;
  const session = new (await import('node:inspector/promises')).Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
  // Not within the session's own callback.
  setImmediate(() => session.disconnect());
}
