import type { Failure } from '../../hono/failure.ts';
import type { OutcomeListener } from './send-window.ts';

/** Neighbours in a batch that count against the same window. */
interface Group<Window> {
  readonly window: Window;
  /** The index after its last message. */
  end: number;
  // Of those that have no outcome yet.
  messages: number;
  bytes: number;
}

/** Hears how much of a window is free again. */
type Release<Window> = (window: Window, messages: number, bytes: number, result?: Failure) => void;

/** What is kept of a batch's messages, by their index, until all have had their outcomes. */
export class SentBatch<Window> {
  readonly id: number;
  count = 0;
  #settled = 0;
  readonly #listeners: (OutcomeListener | undefined)[] = [undefined];
  readonly #groups: Group<Window>[] = [];
  #lastGroup: Group<Window> | undefined = undefined;
  readonly #release: Release<Window>;

  constructor(id: number, release: Release<Window>) {
    this.id = id;
    this.#release = release;
  }

  get isSettled(): boolean {
    return this.#settled === this.count;
  }

  add(window: Window, listener: OutcomeListener, size: number): void {
    const group = this.#lastGroup?.window === window ? this.#lastGroup : this.#beginGroup(window);
    this.#listeners[this.count++] = listener;
    group.end = this.count;
    group.messages++;
    group.bytes += size;
  }

  /** Messages that have had their outcome are passed over. */
  settle(first: number, count: number, result: Failure | undefined, now: number): void {
    const end = first + count;
    for (let place = this.#placeOfGroup(first), index = first; index < end; place++) {
      const group = this.#groups[place] as Group<Window>;
      const next = Math.min(end, group.end);
      const messages = this.#tellListeners(index, next, result, now);
      index = next;
      if (messages === 0) continue;
      // Each counts with the group's mean size. They share one buffer, which is in use until the last is done.
      const bytes = Math.floor((group.bytes * messages) / group.messages);
      group.messages -= messages;
      group.bytes -= bytes;
      this.#settled += messages;
      this.#release(group.window, messages, bytes, result);
    }
  }

  #beginGroup(window: Window): Group<Window> {
    this.#lastGroup = { window, end: 0, messages: 0, bytes: 0 };
    this.#groups.push(this.#lastGroup);
    return this.#lastGroup;
  }

  #placeOfGroup(index: number): number {
    let low = 0;
    for (let high = this.#groups.length - 1; low < high; ) {
      const middle = (low + high) >> 1;
      if ((this.#groups[middle] as Group<Window>).end <= index) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** Returns how many there were. */
  #tellListeners(start: number, end: number, result: Failure | undefined, now: number): number {
    const listeners = this.#listeners;
    let told = 0;
    for (let index = start; index < end; index++) {
      const listener = listeners[index];
      if (listener === undefined) continue;
      listeners[index] = undefined;
      listener.settle(result, now);
      told++;
    }
    return told;
  }
}
