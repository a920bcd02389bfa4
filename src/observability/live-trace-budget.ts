import type { TraceEvent } from './console-api.ts';

const MAX_EVENTS = 5000;
const MAX_CHARACTERS = 2 * 1024 * 1024;

/** Bounds one trace. Each actor keeps one as well as main, so that none floods main before it is told to stop. */
export class LiveTraceBudget {
  #events = 0;
  #characters = 0;

  get isSpent(): boolean {
    return this.#events >= MAX_EVENTS || this.#characters >= MAX_CHARACTERS;
  }

  spend(event: TraceEvent): void {
    this.#events++;
    this.#characters += JSON.stringify(event).length;
  }
}
