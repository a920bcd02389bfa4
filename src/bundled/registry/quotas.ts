// A tenant's `data-volume` and `connection-duration`, which adapters ignore unless they are complete.
import { type FieldEdit, valueAt } from './fields.ts';
import { RegistryError } from './registry-error.ts';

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

export function requireCompleteQuotas(tenant: unknown): void {
  for (const [name, field] of quotasOf(tenant)) {
    const days = field('period', 'no-of-days');
    const mode = String(field('period', 'mode') ?? (days === undefined ? 'monthly' : '')).toLowerCase();
    if (field('effective-since') === undefined) {
      throw new RegistryError(400, `resource-limits.${name}: "effective-since" is missing, so it would have no effect`);
    }
    if (mode === 'monthly' || (mode === 'days' && Number(days) > 0)) continue;
    const expected = 'expected the "mode" "monthly", or "days" with a "no-of-days" above 0';
    throw new RegistryError(400, `resource-limits.${name}.period: ${expected}`);
  }
}
