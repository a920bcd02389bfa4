/** A number for each key. A key whose number is 0 takes no memory. */
export class Counts {
  total = 0;
  readonly #counts = new Map<string, number>();

  of(key: string): number {
    return this.#counts.get(key) ?? 0;
  }

  add(key: string, change: number): void {
    const count = this.of(key) + change;
    if (count === 0) this.#counts.delete(key);
    else this.#counts.set(key, count);
    this.total += change;
  }

  keys(): string[] {
    return [...this.#counts.keys()];
  }
}
