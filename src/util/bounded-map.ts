import { LRUCache } from 'lru-cache';

const PLACEHOLDER = Symbol('placeholder');

/** A cache of at most `capacity` entries that drops those least recently used. It takes memory only as it fills. */
export class BoundedMap<Key extends {}, Value extends {}> {
  readonly #cache: LRUCache<Key | symbol, Value | symbol>;

  constructor(capacity: number) {
    // With `max`, the room for all entries would be allocated at once.
    this.#cache = new LRUCache({ maxSize: capacity, sizeCalculation: () => 1 });
  }

  has(key: Key): boolean {
    return this.#cache.has(key);
  }

  get(key: Key): Value | undefined {
    return this.#cache.get(key) as Value | undefined;
  }

  set(key: Key, value: Value): void {
    this.#cache.set(key, value);
  }

  delete(key: Key): void {
    // A cache that loses its last entry sweeps all the room it has ever had, which after a burst slows every command.
    if (this.#cache.size === 1 && this.has(key)) this.#cache.set(PLACEHOLDER, PLACEHOLDER);
    this.#cache.delete(key);
  }
}
