import { setImmediate as nextTurn } from 'node:timers/promises';
import { chunksOf } from './chunks.ts';

interface Call<Item, Result> extends PromiseWithResolvers<Result> {
  readonly item: Item;
}

/**
 * Lets the calls that come together share one statement or transaction. Each key has one batch under way at most, and
 * its calls keep their order. The servers whose requests they serve bound their number.
 */
export class Batcher<Item, Result> {
  readonly #waiting = new Map<string, Call<Item, Result>[]>();
  readonly #run: (key: string, items: Item[]) => Promise<readonly Result[]>;

  /** `run` gives the results in the order of the items. */
  constructor(run: (key: string, items: Item[]) => Promise<readonly Result[]>) {
    this.#run = run;
  }

  add(key: string, item: Item): Promise<Result> {
    const call = { item, ...Promise.withResolvers<Result>() };
    const waiting = this.#waiting.get(key);
    if (waiting) waiting.push(call);
    else void this.#serve(key, [call]);
    return call.promise;
  }

  async #serve(key: string, waiting: Call<Item, Result>[]): Promise<void> {
    this.#waiting.set(key, waiting);
    await nextTurn();
    while (waiting.length > 0) {
      const calls = waiting.splice(0);
      try {
        for (const chunk of chunksOf(calls)) {
          const items = chunk.map(({ item }) => item);
          const results = await this.#run(key, items);
          for (const [at, { resolve }] of chunk.entries()) resolve(results[at] as Result);
        }
      } catch (error) {
        for (const { reject } of calls) reject(error);
      }
    }
    this.#waiting.delete(key);
  }
}
