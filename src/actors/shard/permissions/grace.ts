import type { Metrics, Series } from '../../../observability/metrics.ts';
import { monotonicNow } from '../../../util/clock.ts';

const RETRY_AFTER_MS = 1000;
const MAX_RETRIES_UNDER_WAY = 256;
/** A fleet that joined together expires together. Sending all its renewals at once would swamp a registry actor. */
const MAX_RENEWALS = 4096;

export interface Renewable {
  retry(): Promise<unknown>;
}

/** What a shard does about lookups that the registry has left unanswered. */
export class Grace {
  /** How long an expired answer may stand in. */
  readonly lengthMs: number;
  /** Counts each time that one does. */
  readonly uses: Series;
  readonly staleAnswers: Series;
  /** With the time of each one's next attempt, the earliest first. */
  readonly #retries = new Map<Renewable, number>();
  readonly #shardsPerRegistryActor: () => number;
  #underWay = 0;

  constructor(lengthMs: number, metrics: Metrics, shardsPerRegistryActor: () => number) {
    this.#shardsPerRegistryActor = shardsPerRegistryActor;
    this.lengthMs = lengthMs;
    this.uses = metrics.counter('mooring_registry_grace_uses_total');
    this.staleAnswers = metrics.gauge('mooring_registry_stale_answers');
  }

  /** Of one tenant on this shard. Beyond that, an answer that can stand in waits for its turn among the retries. */
  get maxRenewals(): number {
    return MAX_RENEWALS / this.#shardsPerRegistryActor();
  }

  /** One that is waiting keeps its place. */
  retryLater(answer: Renewable, now: number): void {
    this.#retries.getOrInsert(answer, now + RETRY_AFTER_MS);
  }

  isDue(answer: Renewable, now: number): boolean {
    return now >= (this.#retries.get(answer) ?? 0);
  }

  cancelRetry(answer: Renewable): void {
    this.#retries.delete(answer);
  }

  tick(now: number): void {
    for (const [answer, dueAt] of this.#retries) {
      if (dueAt > now || this.#underWay >= MAX_RETRIES_UNDER_WAY) return;
      void this.#retry(answer);
    }
  }

  /** A registry that answers sets the pace, so that a large fleet catches up within its grace. One that fails is spared. */
  async #retry(answer: Renewable): Promise<void> {
    this.#retries.delete(answer);
    this.#underWay++;
    await answer.retry();
    if (--this.#underWay <= MAX_RETRIES_UNDER_WAY / 2 && !this.#retries.has(answer)) this.tick(monotonicNow());
  }
}
