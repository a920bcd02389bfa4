import { LRUCache } from 'lru-cache';

/** A cache of at most `capacity` entries that drops those least recently used. It takes memory only as it fills. */
export class BoundedMap<Key extends {}, Value extends {}> extends LRUCache<Key, Value> {
  constructor(capacity: number) {
    // With `max`, the room for all entries would be allocated at once.
    super({ maxSize: capacity, sizeCalculation: () => 1 });
  }
}
