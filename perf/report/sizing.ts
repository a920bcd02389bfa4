// What follows from each actor's CPU per message.
import { ACTORS, type Actor } from '../servers/server.ts';
import { median, type Results, rounded, table } from './results.ts';

const CORES = [4, 8, 16, 32];
const UTILIZATION = 0.5;
const SECONDS_BETWEEN_MESSAGES = 10;

function actorUs(results: Results, workload: string, actor: Actor): number {
  return median(results, workload, 'mooring', `${actor}Us`);
}

function measured(results: Results, workloads: readonly string[]): string[] {
  return workloads.filter((workload) => !Number.isNaN(actorUs(results, workload, 'shard')));
}

export function actorTable(results: Results): string {
  const all = Array.from(new Set(results.trials.map(({ workload }) => workload)));
  const rows = measured(results, all).map((workload) => {
    const total = median(results, workload, 'mooring', 'cpuUs');
    const parts = ACTORS.map((actor) => actorUs(results, workload, actor));
    const rest = Math.max(0, total - parts.reduce((sum, part) => sum + part));
    return [`\`${workload}\``, ...[...parts, rest].map((us) => `${rounded(us)} (${Math.round((100 * us) / total)}%)`)];
  });
  return table(['Workload', ...ACTORS, "V8's and Node's threads"], rows);
}

export function linkTable(results: Results): string {
  const rows = measured(results, ['pipelined', 'lockstep', 'tls', 'large']).map((workload) => {
    const [shard, link] = [actorUs(results, workload, 'shard'), actorUs(results, workload, 'downstream')];
    return [`\`${workload}\``, rounded(shard), rounded(link), rounded(shard / link, 2)];
  });
  return table(['Workload', 'Shard, µs', 'Link actor, µs', 'Shards per link actor'], rows);
}

export function sizingTable(results: Results): string {
  const rows = measured(results, ['lockstep', 'tls']).flatMap((workload) => {
    const [shardUs, linkUs] = [actorUs(results, workload, 'shard'), actorUs(results, workload, 'downstream')];
    const totalUs = median(results, workload, 'mooring', 'cpuUs');
    const kb = median(results, workload === 'tls' ? 'tls-idle' : 'idle', 'mooring', 'kbPerConnection');
    return CORES.map((cores) => {
      // One core is left to main, the registry and command actors, and Node's own threads.
      const links = Math.ceil(((cores - 1) * linkUs) / (shardUs + linkUs));
      const shards = cores - 1 - links;
      const rate = UTILIZATION * 1e6 * Math.min(shards / shardUs, links / linkUs, cores / totalUs);
      const devices = rate * SECONDS_BETWEEN_MESSAGES;
      const figures = [cores, shards, links, rate, devices, (devices * kb) / 2 ** 20];
      return [workload === 'tls' ? 'TLS' : 'Plain', ...figures.map((figure) => rounded(figure, 2))];
    });
  });
  const devices = `Devices, one message in ${SECONDS_BETWEEN_MESSAGES} s`;
  return table(['Projection', 'Cores', 'Shards', 'Link actors', 'Messages/s', devices, 'Their RSS, GB'], rows);
}
