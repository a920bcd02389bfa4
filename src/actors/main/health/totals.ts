import type { Labels, MetricType, Sample } from '../../../observability/metrics.ts';
import { grouped, type SampleGroup, samplesOf } from '../../../observability/sample-groups.ts';
import type { ActorHealth } from '../../../observability/status.ts';

export interface Reading {
  readonly actors: readonly ActorHealth[];
  readonly samples: readonly SampleGroup[];
}

interface LastSeen {
  readonly restarts: number;
  readonly samples: readonly SampleGroup[];
}

/** The actors' metrics, summed. A count does not fall when an actor restarts or misses a poll. */
export class Totals {
  readonly #actors = new Map<string, LastSeen>();
  /** What actors had counted before they crashed. */
  #inherited: readonly SampleGroup[] = [];

  update(actors: readonly ActorHealth[]): SampleGroup[] {
    const forgotten = new Set<string | undefined>();
    const own: Sample[] = [];
    for (const actorHealth of actors) {
      const { name, restarts, ready, report } = actorHealth;
      const last = this.#actors.get(name);
      let before = last?.samples ?? [];
      if (last !== undefined && last.restarts !== restarts) {
        this.#inherited = grouped(samplesOf(this.#inherited), counts(before));
        before = [];
      }
      const actor = { actor: name };
      const cpu = report && sample('mooring_actor_cpu_seconds_total', 'counter', report.cpuSeconds, actor);
      // An actor that is merely busy still has its connections; one that is down has not.
      const samples = report && cpu ? [...report.samples, ...grouped([cpu])] : ready ? before : grouped(counts(before));
      for (const { tenants } of report ? before : []) for (const tenant of tenants) forgotten.add(tenant);
      this.#actors.set(name, { restarts, samples });
      own.push(...healthOf(actorHealth));
    }
    const live = Array.from(this.#actors.values()).flatMap(({ samples }) => samples);
    // A tenant that the running actors have dropped is idle, and its older counts go too.
    for (const { tenants } of live) for (const tenant of tenants) forgotten.delete(tenant);
    this.#inherited = grouped(samplesOf(this.#inherited).filter(({ labels }) => !forgotten.has(labels.tenant)));
    return grouped(samplesOf([...live, ...this.#inherited]), own);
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
function counts(groups: readonly SampleGroup[]): IteratorObject<Sample> {
  return samplesOf(groups.filter(({ type }) => type !== 'gauge')).map((counted) => ({ ...counted, max: 0 }));
}
