import { isFailure } from '../../../hono/failure.ts';
import { MAX_REPORT_ITEMS, type UsageCount } from '../../../mailboxes/reports.ts';
import type { Reports } from '../reports.ts';

/** One of this instance's counts, and where the other instances' sum goes. */
export interface SharedCount extends UsageCount {
  setElsewhere(amount: number): void;
}

/** Tells the registry what this instance has used, and learns what the others have. */
export async function exchangeUsage(reports: Pick<Reports, 'send'>, all: readonly SharedCount[]): Promise<void> {
  for (let at = 0; at < all.length; at += MAX_REPORT_ITEMS) {
    const counts = all.slice(at, at + MAX_REPORT_ITEMS);
    const answer = await reports.send('usage', { counts });
    if (isFailure(answer)) return;
    for (const [index, count] of counts.entries()) count.setElsewhere(answer.elsewhere[index] ?? 0);
  }
}
