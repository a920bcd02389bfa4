// Mooring beside its peers.
import { HONO } from '../servers/hono.ts';
import { TUNINGS } from '../servers/mosquitto.ts';
import type { Figure } from '../trials/figures.ts';
import { type Results, rounded, type Summary, summarize, table } from './results.ts';

export type Row = readonly [workload: string, title: string, figure: Figure];

const SERVERS = { Mooring: ['mooring'], Mosquitto: TUNINGS.map(({ name }) => name), Hono: [HONO.name] };

export const MESSAGE_ROWS: Row[] = [
  ['fleet', 'CPU per message, µs', 'cpuUs'],
  ['fleet', 'Median time to a PUBACK, ms', 'pubackP50Ms'],
  ['fleet', 'Its 99th percentile, ms', 'pubackP99Ms'],
  ['fleet-no-delay', 'CPU per message without the batch delay, µs', 'cpuUs'],
  ['fleet-no-delay', 'Median time to a PUBACK without it, ms', 'pubackP50Ms'],
  ['fleet-quiet', 'CPU per message, at one in 5 s, µs', 'cpuUs'],
  ['fleet-quiet', 'Median time to a PUBACK at that pace, ms', 'pubackP50Ms'],
  ['fleet-quiet', 'Memory per device, KB', 'kbPerDevice'],
  ['fleet-tls', 'CPU per message over TLS, µs', 'cpuUs'],
  ['fleet-tls', 'Memory per device over TLS, KB', 'kbPerDevice'],
];

export const JOIN_ROWS: Row[] = [
  ['fleet-quiet', 'CPU per join, µs', 'join.cpuUs'],
  ['fleet-tls', 'CPU per join over TLS, µs', 'join.cpuUs'],
  ['fleet-quiet', "The registry's CPU per join on SQLite, µs", 'join.registryProcessUs'],
  ['joins-postgres', 'The same on PostgreSQL, µs', 'join.registryProcessUs'],
  ['joins-postgres', "PostgreSQL's own CPU per join, µs", 'join.databaseUs'],
];

export const RECONNECT_ROWS: Row[] = [
  ['reconnect', 'Time until all devices have published, s', 'reconnectSeconds'],
  ['reconnect', 'Of that, the start of the process, s', 'restartSeconds'],
];

export const BUSY_ROWS: Row[] = [
  ['pipelined', 'CPU per message: 100 connections, 32 in flight each, µs', 'cpuUs'],
  ['kafka', 'The same to Kafka, µs', 'cpuUs'],
  ['lockstep', 'CPU per message: 1,000 connections, 1 in flight each, µs', 'cpuUs'],
];

/** Of a server's tunings. Every figure here is a cost. */
function best(results: Results, [workload, , figure]: Row, tunings: string[]): Summary | undefined {
  const summaries = tunings.flatMap((server) => summarize(results, workload, server, figure) ?? []);
  return summaries.sort((a, b) => a.median - b.median)[0];
}

function cell(results: Results, row: Row, tunings: string[]): string {
  const summary = best(results, row, tunings);
  const failures = results.trials.filter(
    (trial) => 'error' in trial && trial.workload === row[0] && tunings.includes(trial.server),
  ).length;
  if (summary === undefined) return failures > 0 ? 'failed' : '';
  const spread = summary.min < summary.max ? ` (${rounded(summary.min)} to ${rounded(summary.max)})` : '';
  return rounded(summary.median) + spread + (failures > 0 ? `; ${failures} failed` : '');
}

function ratio(results: Results, row: Row): string {
  const [ours, theirs] = [best(results, row, SERVERS.Mooring), best(results, row, SERVERS.Mosquitto)];
  return ours && theirs ? rounded(ours.median / theirs.median, 2) : '';
}

/** Rows and servers that were not measured are left out. */
export function comparison(results: Results, all: Row[]): string {
  const rows = all.filter((row) => results.trials.some(({ workload }) => workload === row[0]));
  const servers = Object.entries(SERVERS).filter(([, tunings]) => rows.some((row) => cell(results, row, tunings)));
  return table(
    ['Workload', 'Figure', ...servers.map(([name]) => name), 'Mooring ÷ Mosquitto'],
    rows.map((row) => [
      `\`${row[0]}\``,
      row[1],
      ...servers.map(([, tunings]) => cell(results, row, tunings)),
      ratio(results, row),
    ]),
  );
}
