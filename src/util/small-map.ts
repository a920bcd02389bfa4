/** A map for where there is nearly always one entry. A `Map` takes 200 bytes even then. */
export class SmallMap<Key, Value> {
  #key: Key | undefined = undefined;
  #value: Value | undefined = undefined;
  #others: Map<Key, Value> | undefined = undefined;

  get size(): number {
    return (this.#key === undefined ? 0 : 1) + (this.#others?.size ?? 0);
  }

  get(key: Key): Value | undefined {
    return key === this.#key ? this.#value : this.#others?.get(key);
  }

  set(key: Key, value: Value): void {
    if (key === this.#key || this.size === 0) {
      this.#key = key;
      this.#value = value;
    } else {
      this.#others ??= new Map();
      this.#others.set(key, value);
    }
  }

  delete(key: Key): void {
    if (key === this.#key) this.#key = this.#value = undefined;
    else this.#others?.delete(key);
  }

  /** Oldest first. */
  *values(): Generator<Value> {
    if (this.#key !== undefined) yield this.#value as Value;
    if (this.#others !== undefined) yield* this.#others.values();
  }
}
