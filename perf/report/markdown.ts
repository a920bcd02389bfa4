import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { actorTable } from './actors.ts';
import { BUSY_ROWS, comparison, JOIN_ROWS, MESSAGE_ROWS, RECONNECT_ROWS } from './comparison.ts';
import { problemsOf, type Results, rounded } from './results.ts';
import { sizingTable } from './sizing.ts';

const PAGE = join(import.meta.dirname, '../../docs/performance.md');
const MARKED_SECTION = /(<!-- bench:(\w+) -->\n).*?(<!-- \/bench -->)/gs;

function describeRun({ command, startedAt, machine, versions, deviceLimit }: Results): string {
  const programs = Array.from(new Set(Object.values(versions))).join('; ');
  const cutDown = deviceLimit === undefined ? '' : ` **The workloads were cut down to ${deviceLimit} connections.**`;
  return `Measured with \`${command}\` on ${startedAt.slice(0, 10)}, on ${machine}, with ${programs}.${cutDown}`;
}

/** By their marks in the manual's page. */
function sectionsOf(results: Results): Record<string, string> {
  return {
    machine: describeRun(results),
    messages: comparison(results, MESSAGE_ROWS),
    joins: comparison(results, JOIN_ROWS),
    reconnect: comparison(results, RECONNECT_ROWS),
    busy: comparison(results, BUSY_ROWS),
    threads: actorTable(results),
    sizing: sizingTable(results),
  };
}

export function markdownOf(results: Results): string {
  const stolen = results.trials.map((trial) => ('figures' in trial && trial.figures.stealPercent) || 0);
  const notes = [
    `- The load average was ${rounded(results.loadBefore)} at the start.`,
    `- Other virtual machines took ${Math.round(Math.max(0, ...stolen))}% of the time in the worst trial.`,
    ...problemsOf(results).map((problem) => `- **Problem:** ${problem.split('\n')[0]}`),
  ];
  return `${[...Object.values(sectionsOf(results)), notes.join('\n')].filter(Boolean).join('\n\n')}\n`;
}

export function writeDocs(results: Results): void {
  const sections = sectionsOf(results);
  const fill = (_all: string, open: string, name: string, close: string): string =>
    `${open}${sections[name] || 'Not measured.'}\n${close}`;
  writeFileSync(PAGE, readFileSync(PAGE, 'utf8').replace(MARKED_SECTION, fill));
}
