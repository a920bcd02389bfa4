import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Trace } from '../../observability/console-api.ts';
import { type CallError, call, usePolling, withQuery } from '../api.ts';
import { time, whole } from '../format.ts';
import { linkTo, type Query } from '../location.ts';
import { Badge, Card, Heading, Missing, Notice } from '../parts/basics.tsx';
import { RecentTraces, STATES, stopTrace } from '../parts/recent-traces.tsx';
import { TraceEvents } from '../parts/trace-events.tsx';

const FIELDS = { device: 'Device or auth-id', tenant: 'Tenant', clientId: 'Client id', address: 'Address' };
const LENGTHS = { 60: '1 minute', 300: '5 minutes', 900: '15 minutes', 3600: '1 hour' };
const POLL_MS = 300;

/** The trace that this tab started last, so that it is still there after a look at another page. */
let latest: Query = {};

export function TracePage({ query }: { query: Query }): JSX.Element {
  const [shown] = useState(Object.keys(query).length > 0 ? query : latest);
  const [form, setForm] = useState<Query>({ seconds: '300', ...shown });
  const [error, setError] = useState<CallError>();
  const [isStarting, setStarting] = useState(false);
  const set = (name: string, value: string): void => setForm((before) => ({ ...before, [name]: value }));

  async function start(event: Event): Promise<void> {
    event.preventDefault();
    setStarting(true);
    const filter = Object.fromEntries(Object.keys(FIELDS).map((name) => [name, form[name]?.trim()]));
    const request = { ...filter, seconds: Number(form.seconds), payloads: Boolean(form.payloads) };
    try {
      latest = { ...form, id: (await call<Trace>('POST', 'api/traces', request)).id };
      location.hash = linkTo('trace', latest);
    } catch (cause) {
      setError(cause as CallError);
      setStarting(false);
    }
  }

  return (
    <>
      <Heading title="Trace a device" />
      <form class="card" onSubmit={start}>
        {Object.entries(FIELDS).map(([name, title]) => (
          <label key={name}>
            {title}
            <input
              autocapitalize="off"
              placeholder={name === 'device' ? '' : 'any'}
              value={form[name] ?? ''}
              onInput={(event) => set(name, event.currentTarget.value)}
            />
          </label>
        ))}
        <label>
          Ends after
          <select value={form.seconds} onChange={(event) => set('seconds', event.currentTarget.value)}>
            {Object.entries(LENGTHS).map(([seconds, title]) => (
              <option key={seconds} value={seconds}>
                {title}
              </option>
            ))}
          </select>
        </label>
        <label class="check">
          <input
            type="checkbox"
            checked={Boolean(form.payloads)}
            onChange={(event) => set('payloads', event.currentTarget.checked ? 'yes' : '')}
          />
          Show payloads
        </label>
        <button type="submit" class="primary" disabled={isStarting}>
          Start trace
        </button>
      </form>
      {error && <Notice>{error.message}.</Notice>}
      {shown.id ? (
        <LiveTrace id={shown.id} />
      ) : (
        <p class="empty">
          A trace shows each packet, lookup, outcome and command of one device as it happens. The device need not be
          connected yet.
        </p>
      )}
      <RecentTraces shownId={shown.id} />
    </>
  );
}

function LiveTrace({ id }: { id: string }): JSX.Element | null {
  async function load(known: Trace | undefined): Promise<Trace> {
    const trace = await call<Trace>('GET', pathOf(id, known?.next));
    return { ...trace, events: [...(known?.events ?? []), ...trace.events] };
  }
  const { answer: trace, error } = usePolling(id, POLL_MS, load, ({ state }) => state !== 'running');
  const [stopError, setStopError] = useState<CallError>();
  const problem = error ?? stopError;
  const notice = problem ? <Notice>{problem.message}.</Notice> : null;
  if (trace === undefined) return notice;
  const isRunning = trace.state === 'running' && error === undefined;
  const state = error ? (error.status === 404 ? 'Lost' : 'No answer') : STATES[trace.state];
  const controls = (
    <span class="controls">
      <Badge tone={isRunning ? 'good' : error ? 'bad' : 'plain'}>{state}</Badge>
      {isRunning && <span>until {time(trace.endsAt)}</span>}
      <button type="button" onClick={() => save(trace)}>
        Save
      </button>
      {isRunning && (
        <button type="button" onClick={() => stopTrace(id).catch(setStopError)}>
          Stop
        </button>
      )}
    </span>
  );
  return (
    <>
      {notice}
      {isRunning && <Missing instances={trace.missing} what="events" />}
      <Card title={`${whole(trace.events.length)} events`} aside={controls}>
        {trace.events.length > 0 ? (
          <TraceEvents events={trace.events} filter={trace.filter} />
        ) : (
          <p class="empty">{isRunning ? 'The device is not connected. Waiting for it …' : 'The device was not seen'}</p>
        )}
      </Card>
    </>
  );
}

function pathOf(id: string, after: number | undefined): string {
  return withQuery(`api/traces/${encodeURIComponent(id)}`, { after });
}

/** In the form of `mooring trace --json`. */
function save({ id, events }: Trace): void {
  const href = URL.createObjectURL(new Blob(events.map((event) => `${JSON.stringify(event)}\n`)));
  Object.assign(document.createElement('a'), { href, download: `trace-${id}.jsonl` }).click();
  URL.revokeObjectURL(href);
}
