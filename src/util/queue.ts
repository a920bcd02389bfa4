const MIN_CAPACITY = 8;
/** A queue that empties gives back more room than this. */
const MAX_KEPT_CAPACITY = 8192;

/** First in, first out, in constant time at any length. Its owner bounds it. */
export class Queue<Item> {
  length = 0;
  /** A ring, whose size is a power of two. */
  #items: (Item | undefined)[] = [];
  #head = 0;

  push(item: Item): void {
    if (this.length === this.#items.length) this.#grow();
    this.#items[this.#placeOf(this.length++)] = item;
  }

  pushCopies(item: Item, count: number): void {
    while (this.length + count > this.#items.length) this.#grow();
    const items = this.#items;
    const mask = items.length - 1;
    for (let at = this.#head + this.length, end = at + count; at < end; at++) items[at & mask] = item;
    this.length += count;
  }

  peek(): Item | undefined {
    return this.at(0);
  }

  /**
   * Takes an item out of the middle, with the copies that follow it, and returns how many, up to `most`. Their places
   * stay, empty, unless they are the first.
   */
  vacate(index: number, most: number): number {
    const items = this.#items;
    const mask = items.length - 1;
    const start = this.#head + index;
    const item = items[start & mask];
    let at = start;
    for (const end = start + Math.min(most, this.length - index); at < end && items[at & mask] === item; at++) {
      items[at & mask] = undefined;
    }
    if (index === 0) this.#drop(at - start);
    return at - start;
  }

  at(index: number): Item | undefined {
    return index >= 0 && index < this.length ? this.#items[this.#placeOf(index)] : undefined;
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.at(0);
    this.#items[this.#placeOf(0)] = undefined;
    this.#drop(1);
    return item;
  }

  #drop(count: number): void {
    this.#head = this.#placeOf(count);
    this.length -= count;
    if (this.length === 0 && this.#items.length > MAX_KEPT_CAPACITY) this.#items = [];
  }

  #placeOf(index: number): number {
    return (this.#head + index) & (this.#items.length - 1);
  }

  #grow(): void {
    const items = new Array<Item | undefined>(Math.max(MIN_CAPACITY, 2 * this.#items.length)).fill(undefined);
    for (let index = 0; index < this.length; index++) items[index] = this.at(index);
    this.#items = items;
    this.#head = 0;
  }
}
