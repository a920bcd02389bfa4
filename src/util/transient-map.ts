const MIN_DELETIONS = 128;

/**
 * A map for entries that come and go quickly, such as calls that await an answer.
 *
 * V8 links each table that a `Map` has outgrown to the next, and leaves the entries in it. Once one table is in the old
 * generation, all later ones and their entries follow it there. A fresh `Map` now and then ends that chain, which
 * saves a tenth of the process's memory under a stream of commands.
 */
export class TransientMap<Key, Value> {
  #map = new Map<Key, Value>();
  #deletionsLeft = MIN_DELETIONS;

  get size(): number {
    return this.#map.size;
  }

  has(key: Key): boolean {
    return this.#map.has(key);
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  getOrInsertComputed(key: Key, compute: (key: Key) => Value): Value {
    return this.#map.getOrInsertComputed(key, compute);
  }

  set(key: Key, value: Value): void {
    this.#map.set(key, value);
  }

  delete(key: Key): boolean {
    if (!this.#map.delete(key)) return false;
    // Not at once, because the caller may be iterating.
    if (--this.#deletionsLeft === 0) queueMicrotask(() => this.#renew());
    return true;
  }

  clear(): void {
    this.#map.clear();
  }

  /** Like `values`, it must not be kept across an `await`. */
  entries(): MapIterator<[Key, Value]> {
    return this.#map.entries();
  }

  values(): MapIterator<Value> {
    return this.#map.values();
  }

  #renew(): void {
    this.#map = new Map(this.#map);
    this.#deletionsLeft = MIN_DELETIONS + 4 * this.#map.size;
  }
}
