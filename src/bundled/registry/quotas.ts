// A tenant's `data-volume` and `connection-duration`, which adapters ignore unless they are complete.
import { type FieldEdit, valueAt } from './fields.ts';

const MAXIMUM_OF = { 'data-volume': 'max-bytes', 'connection-duration': 'max-minutes' };

function quotasOf(tenant: unknown): [name: string, field: (...path: string[]) => unknown][] {
  return Object.entries(MAXIMUM_OF).flatMap(([name, maximum]) => {
    const field = (...path: string[]): unknown => valueAt(tenant, ['resource-limits', name, ...path]);
    return Number(field(maximum)) >= 0 ? [[name, field]] : [];
  });
}

/** Makes those that have no start count from now. */
export function startingNow(tenant: unknown): FieldEdit[] {
  const now = new Date().toISOString().replace(/\.\d+/, '');
  return quotasOf(tenant).flatMap(([name, field]) =>
    field('effective-since') === undefined ? [[['resource-limits', name, 'effective-since'], now]] : [],
  );
}

export function quotaWarnings(tenant: unknown): string[] {
  return quotasOf(tenant).flatMap(([name, field]) => {
    const mode = String(field('period', 'mode') ?? 'monthly').toLowerCase();
    if (field('effective-since') === undefined) return `${name} has no effect without "effective-since"`;
    if (mode === 'monthly' || (mode === 'days' && Number(field('period', 'no-of-days')) > 0)) return [];
    return `${name} has no effect unless its period's "mode" is "monthly", or "days" with "no-of-days"`;
  });
}
