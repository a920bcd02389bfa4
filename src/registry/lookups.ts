import { hash } from 'node:crypto';
import { type Failure, isFailure } from '../protocol/failure.ts';
import type { Expiring } from '../protocol/model.ts';
import { BoundedMap } from '../util/bounded-map.ts';
import { type ChangeLog, KEEPS_CHANGING, MAX_ATTEMPTS } from './change-log.ts';

/** Devices choose parts of a key, so a longer one is hashed. */
const MAX_KEY_LENGTH = 200;

export interface Lookup<Answer> {
  /** Each partition has the whole capacity to itself. */
  readonly partition: string;
  /** Everything that the answer depends on. */
  readonly parameters: readonly unknown[];
  ask(): Promise<Answer | Failure>;
  changedSince(mark: number, answer: Answer): boolean;
}

interface Entry<Answer> {
  readonly answer: Answer;
  readonly mark: number;
}

/** The cache of one API. Equal lookups share one request, and failures are not kept. */
export class Lookups<Answer extends Expiring> {
  readonly #capacity: number;
  readonly #changes: ChangeLog;
  readonly #partitions = new Map<string, BoundedMap<string, Entry<Answer>>>();
  readonly #underWay = new Map<string, Promise<Answer | Failure>>();

  constructor(capacity: number, changes: ChangeLog) {
    this.#capacity = capacity;
    this.#changes = changes;
  }

  get(lookup: Lookup<Answer>): Answer | Promise<Answer | Failure> {
    const plainKey = JSON.stringify(lookup.parameters);
    const key = plainKey.length > MAX_KEY_LENGTH ? hash('sha256', plainKey, 'base64') : plainKey;
    const known = this.#partitions.get(lookup.partition)?.get(key);
    if (known && known.answer.expiresAt > Date.now() && !lookup.changedSince(known.mark, known.answer)) {
      return known.answer;
    }
    return this.#underWay.getOrInsertComputed(key, () =>
      this.#fetch(key, lookup).finally(() => this.#underWay.delete(key)),
    );
  }

  forget(partition: string): void {
    this.#partitions.delete(partition);
  }

  async #fetch(key: string, lookup: Lookup<Answer>): Promise<Answer | Failure> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { mark } = this.#changes;
      const answer = await lookup.ask();
      if (isFailure(answer)) return answer;
      if (lookup.changedSince(mark, answer)) continue;
      if (answer.expiresAt > 0) this.#partition(lookup.partition).set(key, { answer, mark: this.#changes.mark });
      return answer;
    }
    return KEEPS_CHANGING;
  }

  #partition(name: string): BoundedMap<string, Entry<Answer>> {
    // A BoundedMap is only sure to keep half of its capacity.
    return this.#partitions.getOrInsertComputed(name, () => new BoundedMap(2 * this.#capacity));
  }
}
