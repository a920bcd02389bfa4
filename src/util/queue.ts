const COMPACT_AFTER = 1024;

/** First in, first out, in constant time at any length. Its owner bounds it. */
export class Queue<Item> {
  #items: (Item | undefined)[] = [];
  #head = 0;

  get length(): number {
    return this.#items.length - this.#head;
  }

  push(item: Item): void {
    this.#items.push(item);
  }

  peek(): Item | undefined {
    return this.#items[this.#head];
  }

  /** Takes an item out of the middle. Its place stays, empty, until it is shifted. */
  vacate(index: number): Item | undefined {
    const item = this.at(index);
    if (item !== undefined) this.#items[this.#head + index] = undefined;
    return item;
  }

  at(index: number): Item | undefined {
    return index >= 0 && index < this.length ? this.#items[this.#head + index] : undefined;
  }

  shift(): Item | undefined {
    if (this.#head === this.#items.length) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head++] = undefined;
    if (this.#head >= COMPACT_AFTER && this.#head * 2 >= this.#items.length) {
      this.#items = this.#items.slice(this.#head);
      this.#head = 0;
    }
    return item;
  }
}
