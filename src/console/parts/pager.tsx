import type { JSX } from 'preact';
import { whole } from '../format.ts';
import { linkTo, type Query } from '../location.ts';

/** Where each page after the first began. They are in the address, so that Back and a reload keep the page. */
export function startsOf({ pages }: Query): string[] {
  return pages ? pages.split('.') : [];
}

interface PagerProps {
  readonly page: string;
  readonly query: Query;
  readonly next: string | undefined;
  readonly pageCount?: number;
}

export function Pager({ page, query, next, pageCount }: PagerProps): JSX.Element | null {
  const starts = startsOf(query);
  // Until the new page has come, `next` is still that of the one before.
  const hasNext = next !== undefined && next !== starts.at(-1);
  if (starts.length === 0 && !hasNext) return null;
  const turnTo = (pages: readonly unknown[]): void => {
    location.hash = linkTo(page, { ...query, pages: pages.join('.') });
  };
  return (
    <div class="pager">
      <button type="button" disabled={starts.length === 0} onClick={() => turnTo(starts.slice(0, -1))}>
        Previous
      </button>
      <span class="faint">
        Page {starts.length + 1}
        {pageCount !== undefined && ` of ${whole(Math.max(starts.length + 1, pageCount))}`}
      </span>
      <button type="button" disabled={!hasNext} onClick={() => turnTo([...starts, next])}>
        Next
      </button>
    </div>
  );
}
