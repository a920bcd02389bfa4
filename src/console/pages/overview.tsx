import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { History, HistoryPoint, Status } from '../../observability/console-api.ts';
import { call, usePolling, withQuery } from '../api.ts';
import { bytes, compact, whole } from '../format.ts';
import { linkTo } from '../location.ts';
import { Card, Heading, Meter, Text, Tiles } from '../parts/basics.tsx';
import { Plot, type PlotKind } from '../parts/plot.tsx';
import { type Column, Table } from '../parts/table.tsx';
import { RefusalSummary } from './refusals.tsx';

const HOUR_MS = 3_600_000;
const RANGES = { '5 min': HOUR_MS / 12, '15 min': HOUR_MS / 4, '1 hour': HOUR_MS };

const PLOTS: readonly PlotKind[] = [
  {
    title: 'Connections',
    unit: 'clients',
    isWhole: true,
    lines: [{ label: 'clients', colour: 'main', value: (point) => point.connections }],
  },
  {
    title: 'Messages and commands',
    unit: 'per second',
    lines: [
      { label: 'forwarded/s', colour: 'main', value: (point) => point.forwardedPerSecond },
      { label: 'failed/s', colour: 'bad', value: (point) => point.failedPerSecond },
    ],
  },
  {
    title: 'Logins',
    unit: 'per second',
    lines: [
      { label: 'accepted/s', colour: 'main', value: (point) => point.loginsPerSecond },
      { label: 'refused/s', colour: 'bad', value: (point) => point.refusedLoginsPerSecond },
    ],
  },
  {
    title: 'Time to forward',
    unit: 'ms',
    lines: [{ label: 'ms on average', colour: 'main', value: (point) => point.forwardingMs }],
  },
  {
    title: 'CPU',
    unit: '% of one core',
    lines: [{ label: '% of one core', colour: 'main', value: (point) => point.cpuPercent }],
  },
  {
    title: 'Memory',
    unit: 'MiB',
    lines: [{ label: 'MiB resident', colour: 'main', value: (point) => point.rssBytes / 2 ** 20 }],
  },
];

type Tenant = Status['tenants'][number];

const TENANT_COLUMNS: readonly Column<Tenant>[] = [
  {
    title: 'Tenant',
    cell: ({ tenantId }) => (
      <a href={linkTo('clients', { tenant: tenantId })}>
        <Text value={tenantId} />
      </a>
    ),
  },
  { title: 'Connections', kind: 'number', cell: ({ connections }) => usage(connections, whole) },
  { title: 'Minutes', kind: 'minor number', cell: ({ minutes }) => usage(minutes, compact) },
  { title: 'Data', kind: 'number', cell: (tenant) => usage(tenant.bytes, bytes) },
];

export function OverviewPage({ status }: { status: Status }): JSX.Element {
  const { answer: points = [] } = usePolling('history', 2500, loadHistory);
  const [chosen, choose] = useState<number>();
  const to = points.at(-1)?.at ?? status.at;
  // Until one is chosen, it is the shortest that shows everything.
  const range = chosen ?? Object.values(RANGES).find((ms) => ms >= to - (points[0]?.at ?? to)) ?? HOUR_MS;
  const peersUp = status.peers.filter(({ up }) => up).length;
  return (
    <>
      <Heading title="Overview of this instance">
        <div class="switch">
          {Object.entries(RANGES).map(([name, ms]) => (
            <button key={name} type="button" aria-pressed={ms === range} onClick={() => choose(ms)}>
              {name}
            </button>
          ))}
        </div>
      </Heading>
      <Tiles
        tiles={{
          'Connected now': <a href={linkTo('clients')}>{whole(status.connections)}</a>,
          'Messages forwarded': whole(status.forwarded),
          'Messages failed': <a href={linkTo('refusals')}>{whole(status.failed)}</a>,
          'Peers connected': (
            <a href={linkTo('system')} class={peersUp < status.peers.length ? 'bad' : undefined}>
              {peersUp} of {status.peers.length}
            </a>
          ),
        }}
      />
      <div class="grid plots">
        {PLOTS.map((kind) => (
          <Plot key={kind.title} kind={kind} points={points} from={to - range} to={to} />
        ))}
      </div>
      <div class="grid short">
        <Card title="Tenants">
          <Table columns={TENANT_COLUMNS} rows={status.tenants} empty="No device has connected yet" />
        </Card>
        <Card title="Latest refusals and disconnects" aside={<a href={linkTo('refusals')}>Show all</a>}>
          <RefusalSummary closes={status.closes} />
        </Card>
      </div>
    </>
  );
}

async function loadHistory(known: readonly HistoryPoint[] = []): Promise<readonly HistoryPoint[]> {
  const { points } = await call<History>('GET', withQuery('api/history', { after: known.at(-1)?.at }));
  const newest = points.at(-1);
  return newest ? [...known, ...points].filter(({ at }) => at >= newest.at - HOUR_MS) : known;
}

function usage({ used, limit }: Tenant['bytes'], show: (value: number) => string): JSX.Element | string {
  if (limit === undefined) return show(used);
  return (
    <>
      {show(used)} of {show(limit)} <Meter share={limit > 0 ? used / limit : 1} />
    </>
  );
}
