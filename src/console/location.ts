// Which page is shown. It is kept in the address, so that it can be linked to. No address ever causes an action.
import { useEffect, useState } from 'preact/hooks';
import { type Values, withQuery } from './api.ts';

export type Query = Readonly<Record<string, string | undefined>>;

export function linkTo(page: string, values?: Values): string {
  return `#/${withQuery(page, values)}`;
}

/** For a search that is being typed, which should not fill the browser's history. */
export function replacePage(page: string, values: Values): void {
  history.replaceState(null, '', linkTo(page, values));
  dispatchEvent(new Event('hashchange'));
}

export function useLocation(): { page: string; query: Query } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  const [page = '', search] = hash.slice('#/'.length).split('?');
  return { page, query: Object.fromEntries(new URLSearchParams(search)) };
}
