import type { RuntimeSettings } from '../../config/settings.ts';
import { hasClusterProxy } from '../../launcher/cluster-proxy-client.ts';
import type { Accepted } from '../../mailboxes/shard.ts';
import { JOIN_SLACK_MS, Pacer } from '../../runtime/pacer.ts';
import { monotonicNow } from '../../util/clock.ts';

/** So many connections that wait together are a crowd. A lone client never has more than one. */
const MIN_BURST = 4;
/** A crowd comes in waves, with single connections in between. */
const CROWD_MS = 100;
/** Each has a file descriptor that nobody has counted yet. */
const MAX_GATHERED = 16;

/** Has the connections of a burst placed together, and lets a crowd's gather in the listen backlog between bursts. */
export class AcceptPacer {
  readonly #pacer: Pacer;
  readonly #place: (connections: readonly Accepted[]) => void;
  /** A socket from the cluster proxy is being read already, so it must move on before this turn ends. */
  readonly #maxGathered = hasClusterProxy() ? 1 : MAX_GATHERED;
  #gathered: Accepted[] = [];
  #burst = 0;
  #burstAtLastTurn = 0;
  #crowdUntil = 0;

  constructor(runtime: RuntimeSettings, place: (connections: readonly Accepted[]) => void) {
    this.#place = place;
    this.#pacer = new Pacer(runtime, {
      // On one thread, the shard decides when to sleep.
      slackMs: () => (monotonicNow() < this.#crowdUntil && !runtime.singleThread ? JOIN_SLACK_MS : 0),
      flush() {},
    });
  }

  readonly take = (accepted: Accepted): void => {
    if (this.#burst++ === 0) setImmediate(this.#endTurn);
    if (this.#gathered.push(accepted) === this.#maxGathered) this.#placeGathered();
  };

  #placeGathered(): void {
    const gathered = this.#gathered;
    this.#gathered = [];
    if (gathered.length > 0) this.#place(gathered);
  }

  /** Node accepts one connection in each turn, so the backlog is empty only after a turn without one. */
  readonly #endTurn = (): void => {
    if (this.#burst > this.#burstAtLastTurn) {
      this.#burstAtLastTurn = this.#burst;
      setImmediate(this.#endTurn);
      return;
    }
    this.#placeGathered();
    if (this.#burst >= MIN_BURST) this.#crowdUntil = monotonicNow() + CROWD_MS;
    this.#burst = this.#burstAtLastTurn = 0;
    this.#pacer.afterInput();
  };
}
