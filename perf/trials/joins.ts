import { setTimeout as sleep } from 'node:timers/promises';
import { clockMs } from '../load/stamp.ts';
import type { Rig } from '../rig.ts';
import { countUpTo } from './burst.ts';

/** Longer than an adapter keeps a link that it has opened only for a join. */
const QUIET_MS = 2500;
const LONGEST_WAIT_MS = 60_000;

/** Waits for the work that joins leave behind: so many `ttd` events, and the closing of links. */
export async function finishJoins({ remote }: Rig['consumer'], announcements: number): Promise<void> {
  const joinedAt = clockMs();
  const announced = await countUpTo(announcements, async () => (await remote.joinTraffic()).announced);
  if (announced < announcements) throw new Error(`only ${announced} of ${announcements} devices had a ttd event`);
  const deadline = clockMs() + LONGEST_WAIT_MS;
  while (clockMs() < deadline) {
    const remainingMs = Math.max(joinedAt, (await remote.joinTraffic()).lastAtMs) + QUIET_MS - clockMs();
    if (remainingMs <= 0) return;
    await sleep(remainingMs);
  }
  throw new Error('events or control links keep coming after the joins');
}
