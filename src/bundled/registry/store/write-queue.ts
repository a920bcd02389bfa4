import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../../util/clock.ts';
import { RegistryError } from '../registry-error.ts';

const RETRY_DELAY_MS = 2;

/**
 * Writes that wait for another writer without blocking their thread. Only the first one retries, so many cost no
 * more than one. The servers whose requests they serve bound their number.
 */
export class WriteQueue {
  #last: Promise<unknown> = Promise.resolve();

  /** The wait counts from now, however many writes are ahead. */
  add<Result>(attempt: () => Result, maxWaitMs: number): Promise<Result> {
    const deadline = monotonicNow() + maxWaitMs;
    const result = this.#last.then(() => retryUntil(deadline, attempt));
    this.#last = result.catch(() => {});
    return result;
  }
}

/** Whether a write failed only because another was under way. */
export function isBusy(error: unknown): boolean {
  return error instanceof RegistryError && error.status === 503;
}

async function retryUntil<Result>(deadline: number, attempt: () => Result): Promise<Result> {
  for (;;) {
    try {
      return attempt();
    } catch (error) {
      if (!isBusy(error) || monotonicNow() >= deadline) throw error;
      await sleep(RETRY_DELAY_MS);
    }
  }
}
