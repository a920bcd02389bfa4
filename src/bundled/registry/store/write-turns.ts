import { monotonicNow } from '../../../util/clock.ts';
import { SerialQueues } from '../../../util/serial-queues.ts';
import { within } from '../../../util/within.ts';
import { lockedError } from './database.ts';

/** This thread's writers in line for a lock, so that only the first asks the database. Their servers bound them. */
export class WriteTurns {
  readonly #queues = new SerialQueues();

  /** A writer leaves the line at its deadline, even if the one ahead may wait longer. */
  async take<Result>(lock: string, deadline: number, write: () => Promise<Result>): Promise<Result> {
    let state = 'waiting' as 'waiting' | 'writing' | 'gone';
    const result = this.#queues.run(lock, async () => {
      if (state === 'gone') throw lockedError();
      state = 'writing';
      return write();
    });
    if (state === 'waiting') await within(deadline - monotonicNow(), Promise.resolve(result));
    if (state === 'writing') return result;
    state = 'gone';
    throw lockedError();
  }
}
