import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { TraceList, TraceSummary } from '../../observability/console-api.ts';
import { type CallError, call, useGet, withQuery } from '../api.ts';
import { moment } from '../format.ts';
import { linkTo } from '../location.ts';
import { Badge, Card, Notice } from './basics.tsx';
import { type Column, Table } from './table.tsx';

export const STATES = { running: 'Running', stopped: 'Stopped', expired: 'Time is over', full: 'Full' };

export function stopTrace(id: string): Promise<unknown> {
  return call('DELETE', withQuery(`api/traces/${encodeURIComponent(id)}`, { after: Number.MAX_SAFE_INTEGER }));
}

/** All but the one that is shown, whoever has started them. */
export function RecentTraces({ shownId }: { shownId: string | undefined }): JSX.Element | null {
  const { answer, error } = useGet<TraceList>('api/traces', 1000);
  const [stopError, setStopError] = useState<CallError>();
  const traces = answer?.traces.filter(({ id }) => id !== shownId) ?? [];
  if (error !== undefined || traces.length === 0) return null;
  const columns: readonly Column<TraceSummary>[] = [
    {
      title: 'Of',
      cell: ({ filter }) => [filter.device, filter.tenant, filter.clientId, filter.address].filter(Boolean).join(' · '),
    },
    {
      title: 'State',
      cell: ({ state }) => <Badge tone={state === 'running' ? 'good' : 'plain'}>{STATES[state]}</Badge>,
    },
    { title: 'Started', cell: ({ startedAt }) => <time>{moment(startedAt)}</time> },
    {
      title: '',
      cell: ({ id, filter, payloads, state }) => (
        <span class="controls">
          <a class="button" href={linkTo('trace', { id, ...filter, payloads })}>
            Open
          </a>
          {state === 'running' && (
            <button type="button" onClick={() => stopTrace(id).catch(setStopError)}>
              Stop
            </button>
          )}
        </span>
      ),
    },
  ];
  return (
    <Card title="Other traces">
      {stopError && <Notice>{stopError.message}.</Notice>}
      <Table stacks columns={columns} rows={traces} keyOf={({ id }) => id} />
    </Card>
  );
}
