import { type Failure, failure } from '../hono/failure.ts';
import type { SharedCounters } from './shared-counters.ts';

/** How many connections the adapter may have now. */
export function connectionLimit({ memoryCeiling }: SharedCounters, maxConnections: number): number {
  return Math.min(maxConnections, Atomics.load(memoryCeiling, 0));
}

export function limitReached(limit: number, maxConnections: number): Failure {
  if (limit < maxConnections) return failure('memory-limit', 'the process is near its memory limit');
  return failure('adapter-connection-limit', `the adapter has its ${maxConnections} connections`);
}
