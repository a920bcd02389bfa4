import type { Eventually } from './eventually.ts';
import { TransientMap } from './transient-map.ts';

/**
 * Runs the tasks of one key one after another, and those of different keys side by side. A task that has nothing
 * before it starts at once. Its callers bound it.
 */
export class SerialQueues {
  readonly #last = new TransientMap<string, Promise<void>>();

  run<Result>(key: string, task: () => Eventually<Result>): Eventually<Result> {
    const result = this.#last.get(key)?.then(task) ?? task();
    if (!(result instanceof Promise)) return result;
    const finish = (): void => {
      if (this.#last.get(key) === last) this.#last.delete(key);
    };
    const last = result.then(finish, finish);
    this.#last.set(key, last);
    return result;
  }

  /** After the tasks that the key has now. */
  finished(key: string): Eventually<void> {
    return this.#last.get(key);
  }

  async allFinished(): Promise<void> {
    await Promise.all(this.#last.values());
  }
}
