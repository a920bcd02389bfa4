const MAX_DIFFERENT = 50;

export type Warn = (place: string, message: string) => void;

/** A fault that is in every row of a large file is told once. */
export class Warnings {
  readonly #byMessage = new Map<string, { readonly place: string; count: number }>();
  #untold = 0;

  readonly add: Warn = (place, message) => {
    if (this.#byMessage.size >= MAX_DIFFERENT && !this.#byMessage.has(message)) this.#untold++;
    else this.#byMessage.getOrInsert(message, { place, count: 0 }).count++;
  };

  lines(): string[] {
    const lines = Array.from(
      this.#byMessage,
      ([message, { place, count }]) => `${place}${count > 1 ? ` and ${count - 1} more` : ''}: ${message}`,
    );
    return this.#untold > 0 ? [...lines, `There are ${this.#untold} more warnings`] : lines;
  }
}
