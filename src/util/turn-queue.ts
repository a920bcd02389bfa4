import { monotonicNow } from './clock.ts';
import { TransientMap } from './transient-map.ts';

export interface Turn {
  start(): void;
  /** It has taken too long, while others wait. */
  evict(): void;
}

/** Bounds work that takes much memory for as long as a client likes. Callers bound the turns that wait. */
export class TurnQueue {
  readonly #limit: () => number;
  readonly #protectedMs: number;
  /** When each began, oldest first. */
  readonly #running = new TransientMap<Turn, number>();
  readonly #waiting = new Set<Turn>();
  /** The same, and some that have left. The newest goes first, so that a flood does not hold up whoever follows it. */
  #stack: Turn[] = [];
  #timer: NodeJS.Timeout | undefined;

  /** For `protectedMs` a turn is kept, however many wait. */
  constructor(limit: () => number, protectedMs: number) {
    this.#protectedMs = protectedMs;
    this.#limit = limit;
  }

  /** A turn that waits already keeps its place. */
  add(turn: Turn): void {
    if (this.#waiting.has(turn)) return;
    if (this.#stack.length > 2 * this.#waiting.size) this.#stack = [...this.#waiting];
    this.#waiting.add(turn);
    this.#stack.push(turn);
    this.#advance();
  }

  remove(turn: Turn): void {
    this.#waiting.delete(turn);
    if (this.#running.delete(turn) && this.#waiting.size > 0) setImmediate(this.#advance);
  }

  readonly #advance = (): void => {
    while (this.#waiting.size > 0 && this.#makeRoom()) {
      const turn = this.#stack.pop() as Turn;
      if (!this.#waiting.delete(turn)) continue;
      this.#running.set(turn, monotonicNow());
      turn.start();
    }
    if (this.#waiting.size === 0) this.#stack.length = 0;
  };

  /** False if that has to wait. */
  #makeRoom(): boolean {
    if (this.#running.size < this.#limit()) return true;
    for (const [oldest, beganAt] of this.#running.entries()) {
      const leftMs = beganAt + this.#protectedMs - monotonicNow();
      if (leftMs > 0) {
        clearTimeout(this.#timer);
        this.#timer = setTimeout(this.#advance, leftMs).unref();
        return false;
      }
      this.#running.delete(oldest);
      oldest.evict();
      if (this.#running.size < this.#limit()) break;
    }
    return true;
  }
}
