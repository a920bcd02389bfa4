/** Runs the tasks of one key one after another, and those of different keys side by side. Its callers bound it. */
export class SerialQueues {
  readonly #last = new Map<string, Promise<void>>();

  run<Result>(key: string, task: () => Result | Promise<Result>): Promise<Result> {
    const result = this.finished(key).then(task);
    const finish = (): void => {
      if (this.#last.get(key) === last) this.#last.delete(key);
    };
    const last = result.then(finish, finish);
    this.#last.set(key, last);
    return result;
  }

  /** Resolves after the tasks that the key has now. */
  finished(key: string): Promise<void> {
    return this.#last.get(key) ?? Promise.resolve();
  }

  async allFinished(): Promise<void> {
    await Promise.all(this.#last.values());
  }
}
