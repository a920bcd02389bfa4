import type { Labels, MetricType, Sample } from '../../../observability/metrics.ts';
import type { ActorHealth } from '../../../observability/status.ts';

export interface Reading {
  readonly actors: readonly ActorHealth[];
  readonly samples: readonly Sample[];
}

interface LastSeen {
  readonly restarts: number;
  readonly samples: readonly Sample[];
}

/** The actors' metrics, summed. A count does not fall when an actor restarts or misses a poll. */
export class Totals {
  readonly #actors = new Map<string, LastSeen>();
  /** What actors had counted before they crashed. */
  #inherited: readonly Sample[] = [];

  update(actors: readonly ActorHealth[]): Sample[] {
    const forgotten = new Set<string | undefined>();
    const own: Sample[] = [];
    for (const actorHealth of actors) {
      const { name, restarts, ready, report } = actorHealth;
      const last = this.#actors.get(name);
      let before = last?.samples ?? [];
      if (last !== undefined && last.restarts !== restarts) {
        this.#inherited = sum([...this.#inherited, ...counts(before)]);
        before = [];
      }
      const actor = { actor: name };
      const cpu = report && sample('mooring_actor_cpu_seconds_total', 'counter', report.cpuSeconds, actor);
      // An actor that is merely busy still has its connections; one that is down has not.
      const samples = report && cpu ? [...report.samples, cpu] : ready ? before : counts(before);
      for (const { labels } of report ? before : []) forgotten.add(labels.tenant);
      this.#actors.set(name, { restarts, samples });
      own.push(...healthOf(actorHealth));
    }
    const live = Array.from(this.#actors.values()).flatMap(({ samples }) => samples);
    // A tenant that the running actors have dropped is idle, and its older counts go too.
    for (const { labels } of live) forgotten.delete(labels.tenant);
    this.#inherited = this.#inherited.filter(({ labels }) => !forgotten.has(labels.tenant));
    return sum([...live, ...this.#inherited, ...own]);
  }
}

export function sample(name: string, type: MetricType, value: number, labels: Labels = {}): Sample {
  return { name, type, labels, value, count: 0, max: 0 };
}

function healthOf({ name, restarts, report }: ActorHealth): Sample[] {
  const actor = { actor: name };
  const samples = [
    sample('mooring_actor_up', 'gauge', Number(report !== undefined), actor),
    sample('mooring_actor_restarts_total', 'counter', restarts, actor),
  ];
  if (report === undefined) return samples;
  const { mailboxDepth, peers = [] } = report.status;
  return [
    ...samples,
    sample('mooring_actor_mailbox_depth', 'gauge', mailboxDepth, actor),
    sample('mooring_actor_event_loop_delay_seconds', 'gauge', report.eventLoopDelaySeconds, actor),
    ...peers.map((peer) => sample('mooring_peer_up', 'gauge', Number(peer.up), { ...actor, peer: peer.name })),
  ];
}

/** What stays true after its actor has gone. */
function counts(samples: readonly Sample[]): Sample[] {
  return samples.filter(({ type }) => type !== 'gauge').map((counted) => ({ ...counted, max: 0 }));
}

function sum(samples: readonly Sample[]): Sample[] {
  const sums = new Map<string, Sample>();
  for (const next of samples) {
    const key = JSON.stringify([next.name, Object.entries(next.labels).sort()]);
    const { value = 0, count = 0, max = 0 } = sums.get(key) ?? {};
    sums.set(key, { ...next, value: value + next.value, count: count + next.count, max: Math.max(max, next.max) });
  }
  return Array.from(sums.values());
}
