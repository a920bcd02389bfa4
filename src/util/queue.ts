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

  peek(): Item | undefined {
    return this.at(0);
  }

  /** Takes an item out of the middle. Its place stays, empty, until it is shifted. */
  vacate(index: number): Item | undefined {
    const item = this.at(index);
    if (item !== undefined) this.#items[this.#placeOf(index)] = undefined;
    return item;
  }

  at(index: number): Item | undefined {
    return index >= 0 && index < this.length ? this.#items[this.#placeOf(index)] : undefined;
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.vacate(0);
    this.#head = this.#placeOf(1);
    if (--this.length === 0 && this.#items.length > MAX_KEPT_CAPACITY) this.#items = [];
    return item;
  }

  #placeOf(index: number): number {
    return (this.#head + index) & (this.#items.length - 1);
  }

  #grow(): void {
    const items = new Array<Item | undefined>(Math.max(MIN_CAPACITY, 2 * this.length)).fill(undefined);
    for (let index = 0; index < this.length; index++) items[index] = this.at(index);
    this.#items = items;
    this.#head = 0;
  }
}
