import type { AmqpClient } from '../../amqp/client.ts';
import { OUTCOME_AT_RISK_MS } from '../../mailboxes/command.ts';
import { BoundedMap } from '../../util/bounded-map.ts';
import { monotonicNow } from '../../util/clock.ts';

const MAX_REMEMBERED = 65_536;
/** After a reconnect. What comes back is at the head of its queue. */
const RETURN_MS = 30_000;

/**
 * A broker that crashes or is cut off may miss our last outcomes, and then offers those commands again. At other
 * times, a command that comes again is meant to run again.
 */
export class AcceptedCommands {
  readonly #acceptedAt = new BoundedMap<string, number>(MAX_REMEMBERED);
  /** A start counts as a loss, since the process before this one may have been passing commands on. */
  #atRiskFrom = 0;
  #lostAt = 0;
  #upAt = monotonicNow();

  constructor({ whenUp, whenDown }: Pick<AmqpClient, 'whenUp' | 'whenDown'>) {
    whenDown.add(() => this.#noteLoss());
    whenUp.add(() => {
      this.#upAt = monotonicNow();
    });
  }

  add(key: string): void {
    this.#acceptedAt.set(key, monotonicNow());
  }

  /** What a shard had delivered just before this actor restarted. */
  restore(keys: readonly string[]): void {
    for (const key of keys) this.add(key);
    if (keys.length > 0) this.#noteLoss();
  }

  cameBack(key: string, hasId: boolean): boolean {
    const acceptedAt = this.#expectsReturns ? this.#acceptedAt.get(key) : undefined;
    if (acceptedAt === undefined || acceptedAt < this.#atRiskFrom) return false;
    // An instance that was passing a command on does so again, so both copies may come after the loss.
    return hasId || acceptedAt <= this.#lostAt;
  }

  get #expectsReturns(): boolean {
    return monotonicNow() - this.#upAt < RETURN_MS;
  }

  #noteLoss(): void {
    this.#lostAt = monotonicNow();
    const from = this.#lostAt - OUTCOME_AT_RISK_MS;
    this.#atRiskFrom = this.#expectsReturns ? Math.min(this.#atRiskFrom, from) : from;
  }
}
