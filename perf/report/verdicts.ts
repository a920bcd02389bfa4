import { rounded, table } from './results.ts';

export interface Target {
  readonly title: string;
  /** Lower is better. NaN if it was not measured. */
  readonly value: number;
  /** The same figure for the baseline. */
  readonly baseline?: number;
  /** A trial behind it has failed, so the rounds that remain would flatter it. */
  readonly failed?: boolean;
  readonly must: number;
  readonly aim?: number;
  show(value: number): string;
}

export const times = (value: number): string => `${rounded(value)}x`;

function verdictOf({ value, failed, must, aim }: Target): string {
  if (failed) return '**failed**';
  if (Number.isNaN(value)) return 'not measured';
  if (value > must) return '**missed**';
  return aim !== undefined && value <= aim ? 'aim met' : 'met';
}

export function verdictTable(targets: readonly Target[]): string {
  const hasBaseline = targets.some(({ baseline }) => Number.isFinite(baseline));
  const rows = targets.map((target) => {
    const values = [target.value, ...(hasBaseline ? [target.baseline] : []), target.must, target.aim];
    const cells = values.map((value) => (value === undefined || Number.isNaN(value) ? '' : target.show(value)));
    return [target.title, ...cells, verdictOf(target)];
  });
  return table(['Target', 'Measured', ...(hasBaseline ? ['Baseline'] : []), 'Must reach', 'Aim', 'Verdict'], rows);
}
