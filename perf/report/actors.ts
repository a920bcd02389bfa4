// Each actor's share of the CPU.
import { ACTORS } from '../servers/actors.ts';
import { median, type Results, rounded, table } from './results.ts';

const ROWS = [
  ['A join', 'fleet-quiet', 'join.'],
  ['A join over TLS', 'fleet-tls', 'join.'],
  ['A message', 'fleet', ''],
  ['A message over TLS', 'fleet-tls', ''],
  ['A message', 'pipelined', ''],
  ['A message', 'lockstep', ''],
] as const;

export function actorTable(results: Results): string {
  const actors = ACTORS.filter((actor) =>
    ROWS.some(([, workload, prefix]) => median(results, workload, 'mooring', `${prefix}${actor}Us`) >= 0),
  );
  const rows = ROWS.flatMap(([title, workload, prefix]) => {
    const total = median(results, workload, 'mooring', `${prefix}cpuUs`);
    if (Number.isNaN(total)) return [];
    const parts = actors.map((actor) => median(results, workload, 'mooring', `${prefix}${actor}Us`) || 0);
    const rest = Math.max(0, total - parts.reduce((sum, part) => sum + part, 0));
    const shown = [...parts, rest].map((us) => `${rounded(us)} (${Math.round((100 * us) / total)}%)`);
    return [[`\`${workload}\``, title, ...shown]];
  });
  return table(['Workload', 'CPU in µs for', ...actors, "V8's and Node's threads"], rows);
}
