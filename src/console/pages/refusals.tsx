import type { JSX } from 'preact';
import type { RefusalList, Status } from '../../observability/console-api.ts';
import { useGet, withQuery } from '../api.ts';
import { moment, whole } from '../format.ts';
import { linkTo, replacePage } from '../location.ts';
import { Badge, Card, Heading, Line, Missing, Notice, Search, Text } from '../parts/basics.tsx';
import { type Column, Table } from '../parts/table.tsx';

const SUMMARY_ROWS = 6;

type Close = Status['closes'][number];

const KINDS: Readonly<Record<Close['kind'], string>> = {
  closed: 'Closed',
  refused: 'Refused',
  waiting: 'Command waits',
  released: 'Command released',
  rejected: 'Command rejected',
  undelivered: 'Command not delivered',
};

const TIME: Column<Close> = { title: 'Time', cell: ({ at }) => <time>{moment(at)}</time> };
const REASON: Column<Close> = { title: 'Reason', cell: ({ reason }) => <Badge tone="bad">{reason}</Badge> };

const COLUMNS: readonly Column<Close>[] = [
  TIME,
  REASON,
  {
    title: 'Times',
    cell: ({ count, firstAt }) => (
      <>
        {whole(count)}
        <Line name="since" value={count > 1 ? moment(firstAt) : undefined} />
      </>
    ),
  },
  {
    title: 'Device',
    cell: (close) => (
      <>
        <Name {...close} />
        <Line name="tenant" value={close.tenantId} />
        <Line name="claims tenant" value={close.claimedTenant} />
        <Line name="through gateway" value={close.gatewayId} />
        <Line
          name="auth-id"
          value={close.authId === (close.gatewayId ?? close.deviceId ?? close.authId) ? undefined : close.authId}
        />
      </>
    ),
  },
  {
    title: 'Client',
    cell: ({ address, clientId, instance }) => (
      <>
        {address}
        <Line name="id" value={clientId} />
        <Line name="on" value={instance} />
      </>
    ),
  },
  {
    title: 'What happened',
    kind: 'prose',
    cell: ({ kind, detail, topic, subject, command }) => (
      <>
        {KINDS[kind]}: <Text value={detail} />
        <Line name="command" value={command} />
        <Line name="topic" value={topic} />
        <Line name="certificate" value={subject} />
      </>
    ),
  },
  {
    title: 'What to do',
    kind: 'prose',
    cell: ({ advice }) => advice.split('`').map((part, at) => (at % 2 ? <code key={part}>{part}</code> : part)),
  },
];

export function RefusalsPage({ search }: { search: string | undefined }): JSX.Element {
  const { answer, error } = useGet<RefusalList>(withQuery('api/refusals', { search }));
  const closes = answer?.refusals.map((row) => (answer.instances > 1 ? row : { ...row, instance: undefined }));
  return (
    <>
      <Heading title="Refusals and disconnects">
        <Search
          hint="Device, address, reason or text"
          value={search}
          onSearch={(text) => replacePage('refusals', { search: text })}
        />
      </Heading>
      {error && error.status !== 0 && <Notice>{error.message}.</Notice>}
      <Missing instances={answer?.missing} what="refusals" />
      <Card title="Newest first" aside="Clean disconnects are left out">
        {closes && <Table stacks columns={COLUMNS} rows={closes} empty={search ? 'Nothing matches' : 'None so far'} />}
      </Card>
    </>
  );
}

export function RefusalSummary({ closes }: Pick<Status, 'closes'>): JSX.Element {
  const columns = [
    { ...TIME, kind: 'minor' } as const,
    { title: 'Who', cell: (close: Close) => <Name {...close} /> },
    REASON,
  ];
  return <Table columns={columns} rows={closes.slice(0, SUMMARY_ROWS)} empty="None so far" />;
}

/** The best name that the client has, as a link to a trace of it. */
function Name({ tenantId, claimedTenant, deviceId, authId, clientId, address }: Close): JSX.Element {
  const device = deviceId ?? authId;
  const host = address?.replace(/:\d+$/, '');
  const filter = device ? { tenant: tenantId ?? claimedTenant, device } : clientId ? { clientId } : { address: host };
  return (
    <a href={linkTo('trace', filter)} title="Trace">
      <Text value={device || clientId || host} />
    </a>
  );
}
