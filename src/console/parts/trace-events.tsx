import type { JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { ClientFilter, TraceEvent } from '../../observability/console-api.ts';
import { exactTime } from '../format.ts';
import { linkTo } from '../location.ts';
import { Badge, Text } from './basics.tsx';

const LABELS: Partial<Record<TraceEvent['type'], string>> = { received: '→ received', sent: '← sent' };
/** A reader who is this near the end of the list is kept there. */
const NEAR_END_PX = 40;

/** An event never changes, and Preact skips an element that it has seen. */
const rows = new WeakMap<TraceEvent, JSX.Element>();

export function TraceEvents({ events, filter }: { events: readonly TraceEvent[]; filter: ClientFilter }): JSX.Element {
  const list = useRef<HTMLOListElement>(null);
  const followsEnd = useRef(true);
  useLayoutEffect(() => {
    if (followsEnd.current) list.current?.scrollTo({ top: list.current.scrollHeight });
  }, [events.length]);
  return (
    <ol
      class="events"
      ref={list}
      onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
        followsEnd.current = scrollHeight - scrollTop - clientHeight < NEAR_END_PX;
      }}
    >
      {events.map((event) => {
        const row = rows.get(event) ?? <Row {...event} filter={filter} />;
        rows.set(event, row);
        return row;
      })}
    </ol>
  );
}

function Row({
  at,
  connection,
  type,
  name,
  fields,
  failure,
  payload,
  filter,
}: TraceEvent & { filter: ClientFilter }): JSX.Element {
  const isFault = failure !== undefined && failure.reason !== 'client-disconnected';
  const tone = isFault ? 'bad' : type === 'received' ? 'info' : type === 'outcome' ? 'good' : 'plain';
  return (
    <li>
      <time>{exactTime(at)}</time>
      <Badge tone={tone}>{LABELS[type] ?? type}</Badge>
      <strong>{name}</strong>
      <div>
        {Object.entries(fields).map(([key, value]) => (
          <span class="field" key={key}>
            <span class="faint">{key}</span> <Text value={String(value)} />{' '}
          </span>
        ))}
        {failure && (
          <p class={isFault ? 'bad' : undefined}>
            {failure.reason}: <Text value={failure.detail} />
          </p>
        )}
        {payload && (
          <pre>
            {payload.encoding === 'base64' && <span class="faint">Base64 </span>}
            <Text value={payload.data} />
            {payload.truncated && '…'}
          </pre>
        )}
      </div>
      {connection && <a href={linkTo('clients', { id: connection, ...filter })}>{connection}</a>}
    </li>
  );
}
