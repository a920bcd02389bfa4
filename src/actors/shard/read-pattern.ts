/** In one tick. With fewer, a batch would hold too few messages to save anything. */
const MIN_CONNECTIONS = 100;
/** Clients that send more often than this are waiting for their answers, and a delay would slow them. */
const MAX_READS_PER_CONNECTION = 4;

/** Tells input that is worth gathering from that of clients whom a delay would slow. */
export class ReadPattern {
  #reads = 0;
  #connections = 0;
  #lastTick: 'few' | 'many-quiet' | 'many-busy' = 'few';

  count(isFirstInTick: boolean): void {
    this.#reads++;
    if (isFirstInTick) this.#connections++;
  }

  endTick(): void {
    const isQuiet = this.#reads <= this.#connections * MAX_READS_PER_CONNECTION;
    this.#lastTick = this.#connections < MIN_CONNECTIONS ? 'few' : isQuiet ? 'many-quiet' : 'many-busy';
    this.#reads = this.#connections = 0;
  }

  /** How long input can wait. Busy clients lose nothing while their messages would wait for a consumer anyway. */
  slackMs(consumerSlackMs: number): number {
    if (this.#lastTick === 'many-busy') return consumerSlackMs;
    return this.#lastTick === 'many-quiet' ? Number.POSITIVE_INFINITY : 0;
  }
}
