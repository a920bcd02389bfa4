import type { ShardTotals } from '../../../mailboxes/console.ts';
import type { History, HistoryPoint } from '../../../observability/console-api.ts';
import type { ActorChannels, ShardChannel } from './actor-channels.ts';

const INTERVAL_SECONDS = 5;
const MAX_POINTS = 3600 / INTERVAL_SECONDS;

interface ShardReading {
  readonly at: number;
  readonly totals: ShardTotals;
}

/** The last hour of the adapter's load, so that it is there when somebody opens the console. */
export class LoadHistory {
  readonly #channels: Pick<ActorChannels, 'askTotals'>;
  readonly #points: HistoryPoint[] = [];
  readonly #readings = new WeakMap<ShardChannel, ShardReading>();
  #sampledAt = 0;
  #cpu = process.cpuUsage();
  #timer: NodeJS.Timeout | undefined;

  constructor(channels: Pick<ActorChannels, 'askTotals'>) {
    this.#channels = channels;
  }

  start(): void {
    this.#sampledAt = performance.now();
    this.#cpu = process.cpuUsage();
    this.#timer = setInterval(() => void this.sample(), INTERVAL_SECONDS * 1000);
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  get latest(): HistoryPoint | undefined {
    return this.#points.at(-1);
  }

  read(after: number): History {
    return { intervalSeconds: INTERVAL_SECONDS, points: this.#points.filter(({ at }) => at > after) };
  }

  async sample(): Promise<void> {
    const { byShard, complete } = await this.#channels.askTotals();
    const [now, before, at] = [performance.now(), this.#sampledAt, Date.now()];
    const rate = (name: keyof ShardTotals): number =>
      byShard.entries().reduce((sum, [shard, totals]) => {
        // A shard that has just started has counted from 0.
        const last = this.#readings.get(shard);
        return sum + ((totals[name] - (last?.totals[name] ?? 0)) * 1000) / (now - (last?.at ?? before));
      }, 0);
    const ofShards = (value: number): number | null => (complete && Number.isFinite(value) ? rounded(value) : null);
    const { user, system } = process.cpuUsage(this.#cpu);
    // Plots need their points in order, also after the clock has been set back.
    while ((this.#points.at(-1)?.at ?? 0) >= at) this.#points.pop();
    this.#points.push({
      at,
      connections: ofShards(byShard.values().reduce((sum, { connections }) => sum + connections, 0)),
      forwardedPerSecond: ofShards(rate('forwarded')),
      failedPerSecond: ofShards(rate('failed')),
      loginsPerSecond: ofShards(rate('logins')),
      refusedLoginsPerSecond: ofShards(rate('refusedLogins')),
      forwardingMs: ofShards((rate('forwardingSeconds') * 1000) / rate('forwarded')),
      cpuPercent: rounded((user + system) / 10 / (now - before)),
      rssBytes: process.memoryUsage.rss(),
    });
    if (this.#points.length > MAX_POINTS) this.#points.shift();
    for (const [shard, totals] of byShard) this.#readings.set(shard, { at: now, totals });
    this.#sampledAt = now;
    this.#cpu = process.cpuUsage();
  }
}

function rounded(value: number): number {
  return Math.round(value * 100) / 100;
}
