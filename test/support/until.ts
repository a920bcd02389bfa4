import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves with the first truthy value of `condition`, which may be async. */
export async function until(condition, timeoutMs = 30_000) {
  const timedOut = new Error(`still false after ${timeoutMs} ms: ${condition}`);
  const deadline = Date.now() + timeoutMs;
  do {
    const value = await condition();
    if (value) return value;
    await sleep(10);
  } while (Date.now() < deadline);
  throw timedOut;
}
