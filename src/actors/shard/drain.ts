import { setTimeout as sleep } from 'node:timers/promises';
import { failure } from '../../hono/failure.ts';
import { monotonicNow } from '../../util/clock.ts';
import type { Shard } from './shard.ts';

const STEP_MS = 20;
/** A few devices need not wait out the whole drain time. */
const MAX_SPACING_MS = 100;
/** For a client that has connected but not yet spoken. */
const SILENT_GRACE_MS = 1000;

const SHUTTING_DOWN = failure('shutting-down', 'the adapter is stopping');

/**
 * Lets a shard's devices go, spread over `drainMs` so that they do not all reconnect at once. Each is served until
 * its turn, and then gets the answers to what it has sent. Resolves when nothing is in flight, or at `deadline`.
 */
export async function drain(shard: Shard, drainMs: number, deadline: number): Promise<void> {
  const startedAt = performance.now();
  const spacingMs = Math.min(MAX_SPACING_MS, drainMs / Math.max(1, shard.sessions.size));
  let released = 0;
  do {
    const elapsed = performance.now() - startedAt;
    for (const session of shard.sessions.values()) {
      if (session.phase === 'new' && elapsed >= SILENT_GRACE_MS) session.close(SHUTTING_DOWN);
      if (session.phase !== 'open' || (elapsed < drainMs && released * spacingMs > elapsed)) continue;
      released++;
      session.finish(SHUTTING_DOWN);
    }
    await sleep(STEP_MS);
  } while (shard.sessions.size + shard.depth > 0 && monotonicNow() < deadline);
  for (const session of shard.sessions.values()) session.close(SHUTTING_DOWN);
}
