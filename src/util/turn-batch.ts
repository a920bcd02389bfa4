/** Collects items and hands them on together, once per event-loop turn. */
export class TurnBatch<Item> {
  #items: Item[] = [];
  readonly #deliver: (items: Item[]) => void;

  constructor(deliver: (items: Item[]) => void) {
    this.#deliver = deliver;
  }

  add(item: Item): void {
    if (this.#items.push(item) === 1) setImmediate(this.flush);
  }

  readonly flush = (): void => {
    const items = this.#items;
    if (items.length === 0) return;
    this.#items = [];
    this.#deliver(items);
  };
}
