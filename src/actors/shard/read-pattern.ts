/** In one tick. With fewer, a batch would hold too few messages to save anything. */
const MIN_CONNECTIONS = 100;
/** Clients that send more often than this are waiting for their answers, and a delay would slow them. */
const MAX_READS_PER_CONNECTION = 4;

/** Tells a fleet's trickle, which is worth gathering, from a few busy clients. */
export class ReadPattern {
  #reads = 0;
  #connections = 0;

  count(isFirstInTick: boolean): void {
    this.#reads++;
    if (isFirstInTick) this.#connections++;
  }

  /** Whether the tick that ends was a trickle. */
  endTick(): boolean {
    const isTrickle =
      this.#connections >= MIN_CONNECTIONS && this.#reads <= this.#connections * MAX_READS_PER_CONNECTION;
    this.#reads = this.#connections = 0;
    return isTrickle;
  }
}
