import type { RuntimeSettings } from '../../config/settings.ts';
import { JOIN_SLACK_MS, Pacer } from '../../runtime/pacer.ts';
import { monotonicNow } from '../../util/clock.ts';

/** So many connections that wait together are a crowd. A lone client never has more than one. */
const MIN_BURST = 4;
/** A crowd comes in waves, with single connections in between. */
const CROWD_MS = 100;

/** Lets a crowd's connections gather in the listen backlog, so that each does not wake main and a shard by itself. */
export class AcceptPacer {
  readonly #pacer: Pacer;
  #burst = 0;
  #burstAtLastTurn = 0;
  #crowdUntil = 0;

  constructor(runtime: RuntimeSettings) {
    this.#pacer = new Pacer(runtime, {
      // On one thread, the shard decides when to sleep.
      slackMs: () => (monotonicNow() < this.#crowdUntil && !runtime.singleThread ? JOIN_SLACK_MS : 0),
      awaitsAnswers: () => false,
      flush() {},
    });
  }

  accepted(): void {
    if (this.#burst++ === 0) setImmediate(this.#endTurn);
  }

  /** Node accepts one connection in each turn, so the backlog is empty only after a turn without one. */
  readonly #endTurn = (): void => {
    if (this.#burst > this.#burstAtLastTurn) {
      this.#burstAtLastTurn = this.#burst;
      setImmediate(this.#endTurn);
      return;
    }
    if (this.#burst >= MIN_BURST) this.#crowdUntil = monotonicNow() + CROWD_MS;
    this.#burst = this.#burstAtLastTurn = 0;
    this.#pacer.afterInput();
  };
}
