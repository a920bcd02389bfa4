// Each actor's share of the CPU.
import { ACTORS, type Actor } from '../servers/actors.ts';
import { type Figure, joinFigureOf } from '../trials/figures.ts';
import { median, type Results, rounded, table } from './results.ts';

function actorUs(results: Results, workload: string, actor: Actor): number {
  return median(results, workload, 'mooring', `${actor}Us`);
}

function measured(results: Results, workloads: readonly string[]): string[] {
  return workloads.filter((workload) => !Number.isNaN(actorUs(results, workload, 'shard')));
}

export function actorTable(results: Results): string {
  const all = Array.from(new Set(results.trials.map(({ workload }) => workload)));
  const row = (title: string, workload: string, whole: Figure, partOf: (actor: Actor) => Figure): string[][] => {
    const total = median(results, workload, 'mooring', whole);
    if (Number.isNaN(total)) return [];
    const parts = ACTORS.map((actor) => median(results, workload, 'mooring', partOf(actor)));
    const rest = Math.max(0, total - parts.reduce((sum, part) => sum + (part || 0), 0));
    const show = (us: number): string =>
      Number.isNaN(us) ? '' : `${rounded(us)} (${Math.round((100 * us) / total)}%)`;
    return [[title, ...[...parts, rest].map(show)]];
  };
  const rows = measured(results, all).flatMap((workload) => [
    ...row(`\`${workload}\``, workload, 'cpuUs', (actor) => `${actor}Us`),
    ...row(`\`${workload}\`, per join`, workload, 'joinCpuUs', joinFigureOf),
  ]);
  return table(['Workload', ...ACTORS, "V8's and Node's threads"], rows);
}

export function linkTable(results: Results): string {
  const rows = measured(results, ['fleet', 'pipelined', 'lockstep', 'tls', 'large']).map((workload) => {
    const [shard, link] = [actorUs(results, workload, 'shard'), actorUs(results, workload, 'downstream')];
    return [`\`${workload}\``, rounded(shard), rounded(link), rounded(shard / link, 2)];
  });
  return table(['Workload', 'Shard, µs', 'Link actor, µs', 'Shards per link actor'], rows);
}
