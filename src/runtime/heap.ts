export interface Ranked {
  /** It must not change while the item is in a heap. */
  readonly rank: number;
  /** Kept by the heap. */
  position: number;
}

/** A binary heap with the lowest rank first, from which any item can be deleted. */
export class Heap<Item extends Ranked> {
  readonly #items: Item[] = [];

  get first(): Item | undefined {
    return this.#items[0];
  }

  add(item: Item): void {
    this.#settle(item, this.#items.push(item) - 1);
  }

  delete(item: Item): void {
    const last = this.#items.pop() as Item;
    if (last !== item) this.#settle(last, item.position);
  }

  /** Moves the gap up or down until the item fits into it. */
  #settle(item: Item, gap: number): void {
    const rankAt = (at: number): number => this.#items[at]?.rank ?? Number.POSITIVE_INFINITY;
    for (let at = gap; ; ) {
      const parent = (at - 1) >> 1;
      const child = rankAt(2 * at + 2) < rankAt(2 * at + 1) ? 2 * at + 2 : 2 * at + 1;
      const next = at > 0 && item.rank < rankAt(parent) ? parent : rankAt(child) < item.rank ? child : at;
      const placed = next === at ? item : (this.#items[next] as Item);
      this.#items[at] = placed;
      placed.position = at;
      if (next === at) return;
      at = next;
    }
  }
}
