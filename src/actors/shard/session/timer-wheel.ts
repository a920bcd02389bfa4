export interface Timed {
  /** The tick that it is scheduled for, or 0. Only the wheel sets it. */
  dueAt: number;
  /** It may not be overdue by now, and then schedules itself again. */
  due(): void;
}

/** Deadlines by the million. A tick costs only what is due in it, and moving a deadline back costs nothing. */
export class TimerWheel {
  ticks = 0;
  readonly #slots = new Map<number, Set<Timed>>();

  /** Makes sure that the item is called no later than at `tick`. */
  schedule(item: Timed, tick: number): void {
    if (item.dueAt !== 0 && item.dueAt <= tick) return;
    this.cancel(item);
    item.dueAt = Math.max(tick, this.ticks + 1);
    this.#slots.getOrInsertComputed(item.dueAt, () => new Set()).add(item);
  }

  cancel(item: Timed): void {
    const slot = this.#slots.get(item.dueAt);
    if (slot?.delete(item) && slot.size === 0) this.#slots.delete(item.dueAt);
    item.dueAt = 0;
  }

  tick(): void {
    const slot = this.#slots.get(++this.ticks);
    for (const item of slot ?? []) {
      item.dueAt = 0;
      item.due();
    }
    this.#slots.delete(this.ticks);
  }
}
