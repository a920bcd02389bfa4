import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Figure } from '../trials/figures.ts';
import { WORKLOADS, type Workload } from '../workloads.ts';
import { actorTable, linkTable } from './actors.ts';
import { gatewayTable, overviewOf } from './overview.ts';
import { median, problemsOf, type Results, rounded, summarize, table } from './results.ts';
import { simulationMarkdown } from './simulation.ts';
import { joinCeilingTable, sizingTable } from './sizing.ts';

const PAGE = join(import.meta.dirname, '../../docs/performance.md');
const MARKED_SECTION = /(<!-- bench:(\w+) -->\n).*?(<!-- \/bench -->)/gs;

/** `spread` adds the range of the rounds; `ratio` shows the figure as a multiple of Mooring's. */
type Column = readonly [head: string, figure: Figure, form?: 'spread' | 'ratio'];

const FLEET_COLUMNS: Column[] = [
  ['CPU per message, µs', 'cpuUs', 'spread'],
  ["Times Mooring's", 'cpuUs', 'ratio'],
  ['Messages/s', 'perSecond', 'spread'],
  ['p50 to PUBACK, ms', 'pubackP50Ms'],
  ['p99, ms', 'pubackP99Ms', 'spread'],
  ['Lookups per message', 'lookupsPerMessage'],
  ['CPU per join, µs', 'joinCpuUs', 'spread'],
  ['Joins/s', 'joinsPerSecond'],
  ['Refused', 'refused', 'spread'],
  ['RSS per device, KB', 'kbPerConnection', 'spread'],
];

const MESSAGE_COLUMNS: Column[] = [
  ['CPU per message, µs', 'cpuUs', 'spread'],
  ["Times Mooring's", 'cpuUs', 'ratio'],
  ['In the kernel, µs', 'systemUs'],
  ['Messages/s', 'perSecond'],
  ['p50, ms', 'p50Ms'],
  ['p99, ms', 'p99Ms', 'spread'],
  ['RSS, MB', 'rssMb'],
];

const CONNECTION_COLUMNS: Column[] = [
  ['RSS per connection, KB', 'kbPerConnection', 'spread'],
  ["Times Mooring's", 'kbPerConnection', 'ratio'],
  ['RSS, MB', 'rssMb'],
  ['Connections/s', 'perSecond', 'spread'],
  ['CPU per connection, µs', 'cpuUs'],
  ['Refused', 'refused', 'spread'],
];

function cell(results: Results, workload: string, server: string, [, figure, form]: Column): string {
  const summary = summarize(results, workload, server, figure);
  if (summary === undefined) return summarize(results, workload, server, 'cpuUs') ? '' : 'failed';
  if (form === 'ratio') return rounded(summary.median / median(results, workload, 'mooring', figure));
  const hasSpread = form === 'spread' && summary.min < summary.max;
  return rounded(summary.median) + (hasSpread ? ` (${rounded(summary.min)} to ${rounded(summary.max)})` : '');
}

function figureTable(results: Results, kinds: Workload['kind'][], columns: Column[]): string {
  const rows = WORKLOADS.filter(({ kind }) => kinds.includes(kind)).flatMap(({ name, title }) => {
    const servers = new Set(results.trials.filter(({ workload }) => workload === name).map(({ server }) => server));
    return Array.from(servers, (server, index) => [
      index === 0 ? `\`${name}\`: ${title}` : '',
      server,
      ...columns.map((column) => cell(results, name, server, column)),
    ]);
  });
  return table(['Workload', 'Server', ...columns.map(([head]) => head)], rows);
}

function describeSteal({ trials }: Results): string {
  const shares = trials.map((trial) => ('figures' in trial && trial.figures.stealPercent) || 0);
  const mean = shares.reduce((sum, share) => sum + share, 0) / Math.max(1, shares.length);
  return `- Other virtual machines took ${Math.round(mean)}% of the time on average, and ${Math.round(Math.max(0, ...shares))}% in the worst trial.`;
}

function describeRun(results: Results): string {
  const { command, startedAt, machine, loadBefore, rounds, timing, deviceLimit, versions } = results;
  const problems = problemsOf(results).map((problem) => `- **Problem:** ${problem.split('\n')[0]}`);
  const cutDown = `- **Cut down to ${deviceLimit} connections: these are not the workloads' figures.**`;
  return [
    ...(deviceLimit === undefined ? [] : [cutDown]),
    `- \`${command}\` on ${startedAt.slice(0, 10)}: ${machine}, load average ${rounded(loadBefore)} at the start.`,
    `- ${Array.from(new Set(Object.values(versions))).join('; ')}.`,
    `- Rounds: ${rounds}.` +
      ` Each trial has ${timing.warmUpSeconds} s of warm-up and ${timing.seconds} s of measured load.` +
      ` Memory settles for ${timing.settleSeconds} s.`,
    describeSteal(results),
    ...problems,
    ...(problems.length === 0 ? ['- Every acknowledged message was delivered.'] : []),
  ].join('\n');
}

export function markdownOf(results: Results): string {
  const sections = [
    describeRun(results),
    figureTable(results, ['fleet'], FLEET_COLUMNS),
    gatewayTable(results),
    figureTable(results, ['messages', 'commands'], MESSAGE_COLUMNS),
    figureTable(results, ['storm', 'idle'], CONNECTION_COLUMNS),
    actorTable(results),
    linkTable(results),
    results.simulation ? simulationMarkdown(results.simulation) : '',
    joinCeilingTable(results),
    sizingTable(results),
  ];
  return `${sections.filter(Boolean).join('\n\n')}\n`;
}

export function writeDocs(results: Results): void {
  const sections: Record<string, string> = {
    ...overviewOf(results),
    gateway: gatewayTable(results),
    links: linkTable(results),
    sizing: sizingTable(results),
  };
  const fill = (_all: string, open: string, name: string, close: string): string =>
    `${open}${sections[name] || 'Not measured.'}\n${close}`;
  writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(MARKED_SECTION, fill));
}
