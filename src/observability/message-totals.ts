import type { Labels } from './metrics.ts';

export type MessageTotal = 'forwarded' | 'failed';

/**
 * Which of the console's totals a series of Hono's message metrics belongs to. A failed attempt at a command belongs
 * to none: the command may be tried again, and `mooring_commands_total` has its end.
 */
export function messageTotalOf({ status, direction }: Labels): MessageTotal | undefined {
  if (status === 'forwarded') return 'forwarded';
  return direction === 'request' || direction === 'one-way' ? undefined : 'failed';
}
