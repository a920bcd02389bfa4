// Calls to the adapter that has served the page.
import { useEffect, useState } from 'preact/hooks';
import type { ApiError } from '../observability/console-api.ts';

const TIMEOUT_MS = 10_000;
/** An adapter that is slow to answer is asked less often. */
const REST_FACTOR = 5;
/** The thing is gone, or this adapter does not offer it. */
const LASTING_ERRORS = new Set([404, 501]);

export type Values = Readonly<Record<string, string | number | boolean | undefined>>;

export class CallError extends Error {
  /** 0 if there was no answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Leaves out what is empty. */
export function withQuery(path: string, values: Values = {}): string {
  const given = Object.entries(values).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function call<Answer>(method: 'GET' | 'POST' | 'DELETE', path: string, body?: object): Promise<Answer> {
  // Not a relative address: fetch refuses one if the page's own has a login in it.
  const response = await fetch(location.origin + location.pathname + path, {
    method,
    signal: AbortSignal.timeout(TIMEOUT_MS),
    ...(body && { body: JSON.stringify(body), headers: { 'content-type': 'application/json' } }),
  }).catch(() => undefined);
  const answer: unknown = await response?.json().catch(() => undefined);
  if (response === undefined) throw new CallError(0, 'The adapter does not answer');
  if (response.ok && answer !== undefined) return answer as Answer;
  throw new CallError(response.status, (answer as ApiError | undefined)?.error ?? `The answer was ${response.status}`);
}

export interface Polled<Answer> {
  /** The last good one, even if a later call has failed. */
  readonly answer?: Answer | undefined;
  readonly error?: CallError | undefined;
}

/**
 * Calls `load` again and again while the page is visible, and afresh whenever `key` changes. It is given its last
 * answer for that key. `isFinal` says when there is no more to come.
 */
export function usePolling<Answer>(
  key: string,
  intervalMs: number,
  load: (last: Answer | undefined) => Promise<Answer>,
  isFinal?: (answer: Answer) => boolean,
): Polled<Answer> {
  const [polled, setPolled] = useState<Polled<Answer>>({});
  useEffect(() => {
    let isWanted = true;
    let timer: number | undefined;
    let answer: Answer | undefined;
    async function poll(): Promise<void> {
      const startedAt = performance.now();
      try {
        if (answer === undefined || !document.hidden) answer = await load(answer);
        if (isWanted) setPolled({ answer });
        if (isFinal?.(answer)) return;
      } catch (error) {
        if (isWanted) setPolled({ answer, error: error as CallError });
        if (LASTING_ERRORS.has((error as CallError).status)) return;
      }
      const restMs = Math.min(TIMEOUT_MS, REST_FACTOR * (performance.now() - startedAt));
      if (isWanted) timer = setTimeout(poll, Math.max(intervalMs, restMs));
    }
    void poll();
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [key]);
  return polled;
}

export function useGet<Answer>(path: string, intervalMs = 2000): Polled<Answer> {
  return usePolling(path, intervalMs, () => call<Answer>('GET', path));
}
