import type { Trial } from '../rounds.ts';
import type { Figure, Timing } from '../trials/figures.ts';

/** A run, as it is saved. */
export interface Results {
  readonly version: 2;
  readonly command: string;
  readonly startedAt: string;
  readonly machine: string;
  readonly loadBefore: number;
  readonly rounds: number;
  readonly timing: Timing;
  /** Set if the workloads were cut to so many connections. */
  readonly deviceLimit?: number;
  readonly versions: Record<string, string>;
  /** Servers that could not be had, and why. */
  readonly missing: Record<string, string>;
  readonly trials: Trial[];
}

export interface Summary {
  readonly median: number;
  readonly min: number;
  readonly max: number;
}

export function summarize({ trials }: Results, workload: string, server: string, figure: Figure): Summary | undefined {
  const values = trials
    .filter((trial) => trial.workload === workload && trial.server === server)
    .flatMap((trial) => ('figures' in trial ? (trial.figures[figure] ?? []) : []))
    .sort((a, b) => a - b);
  if (values.length === 0) return undefined;
  const middle = (values.length - 1) / 2;
  const median = ((values[Math.floor(middle)] as number) + (values[Math.ceil(middle)] as number)) / 2;
  return { median, min: Math.min(...values), max: Math.max(...values) };
}

/** NaN if it was not measured, as is then everything that is derived from it. */
export function median(results: Results, workload: string, server: string, figure: Figure): number {
  return summarize(results, workload, server, figure)?.median ?? Number.NaN;
}

/** What fails a run. */
export function problemsOf({ missing, trials }: Results): string[] {
  return [
    ...Object.entries(missing).map(([server, cause]) => `${server} is missing: ${cause}`),
    ...trials.filter((trial) => 'error' in trial).map(trialLine),
  ];
}

export function trialLine(trial: Trial): string {
  const head = `round ${trial.round}, ${trial.workload}, ${trial.server}, ${trial.seconds} s`;
  if ('error' in trial) return `${head} failed: ${trial.error}`;
  const shown = Object.entries(trial.figures).filter(([, value]) => value !== undefined);
  return `${head}: ${shown.map(([figure, value]) => `${figure}=${rounded(value as number)}`).join(' ')}`;
}

export function rounded(value: number, digits = 3): string {
  if (!Number.isFinite(value)) return '';
  const precision = { maximumSignificantDigits: digits, maximumFractionDigits: 2 };
  return value.toLocaleString('en-US', { ...precision, roundingPriority: 'lessPrecision' });
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): string {
  if (rows.length === 0) return '';
  const lines = [head, head.map(() => '---'), ...rows];
  const widths = head.map((_, column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)));
  return lines.map((line) => `| ${line.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join(' | ')} |`).join('\n');
}
