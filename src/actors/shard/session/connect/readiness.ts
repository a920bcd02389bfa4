import { setTimeout as sleep } from 'node:timers/promises';
import { RECONNECT_WAIT_MS } from '../../../../amqp/client.ts';
import type { SharedCounters } from '../../../../runtime/shared-counters.ts';
import { monotonicNow } from '../../../../util/clock.ts';

const POLL_MS = 20;

/** Whether all peers are connected. One that has only just been lost is given the time to come back. */
export class Readiness {
  readonly #counters: SharedCounters;
  #waiting: Promise<boolean> | undefined;

  constructor(counters: SharedCounters) {
    this.#counters = counters;
  }

  get isReady(): boolean {
    return Atomics.load(this.#counters.ready, 0) === 1;
  }

  /** Resolves to whether it has become ready. */
  wait(): Promise<boolean> {
    this.#waiting ??= this.#poll().finally(() => {
      this.#waiting = undefined;
    });
    return this.#waiting;
  }

  async #poll(): Promise<boolean> {
    const lostAt = Number(Atomics.load(this.#counters.readinessLostAt, 0));
    while (!this.isReady && lostAt > 0 && monotonicNow() - lostAt < RECONNECT_WAIT_MS) await sleep(POLL_MS);
    return this.isReady;
  }
}
