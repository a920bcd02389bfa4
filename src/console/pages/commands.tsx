import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { DeviceCommand, DeviceCommandPage } from '../../observability/console-api.ts';
import { type CallError, call, usePolling, withQuery } from '../api.ts';
import { moment, whole } from '../format.ts';
import { linkTo, type Query } from '../location.ts';
import { Badge, Card, Heading, Line, Notice, Text } from '../parts/basics.tsx';
import { CommandForm } from '../parts/command-form.tsx';
import { DeviceCard } from '../parts/devices.tsx';
import { Pager, startsOf } from '../parts/pager.tsx';
import { type Column, Table } from '../parts/table.tsx';

const PAGE_SIZE = 20;
const POLL_MS = 1000;
const FIRST_ERROR_STATUS = 400;
const TONES = {
  queued: 'info',
  sent: 'info',
  delivered: 'good',
  answered: 'good',
  unconfirmed: 'bad',
  expired: 'bad',
  cancelled: 'plain',
  failed: 'bad',
} as const;

const isOpen = ({ state, cancelled }: DeviceCommand): boolean => !cancelled && (state === 'queued' || state === 'sent');

const COLUMNS: readonly Column<DeviceCommand>[] = [
  {
    title: 'Command',
    cell: ({ name, devices, oneWay, atMostOnce }) => (
      <>
        <Text value={name} />
        <small>
          {[oneWay && 'one-way', atMostOnce && 'at most once', devices > 1 && `for ${whole(devices)} devices`]
            .filter(Boolean)
            .join(', ')}
        </small>
      </>
    ),
  },
  {
    title: 'State',
    cell: (command) => (
      <>
        <Badge tone={(command.response?.status ?? 0) >= FIRST_ERROR_STATUS ? 'bad' : TONES[command.state]}>
          {command.state}
        </Badge>
        {isOpen(command) && <small>until {moment(command.expiresAt)}</small>}
        {command.state === 'sent' && command.cancelled && <small>cancelled, but under way</small>}
        {command.attempts > 1 && <small>{command.attempts} attempts</small>}
        <Line name="reason" value={command.reason} />
      </>
    ),
  },
  {
    title: 'Stored',
    kind: 'prose',
    cell: ({ createdAt, id }) => (
      <>
        <time>{moment(createdAt)}</time>
        <small>{id}</small>
      </>
    ),
  },
  {
    title: 'Response',
    kind: 'prose',
    cell: ({ response }) =>
      response === undefined ? (
        '–'
      ) : (
        <>
          <strong>{response.status}</strong> <Text value={response.payload.data} />
          {response.payload.truncated && '…'}
          {response.payload.encoding === 'base64' && <small>in Base64</small>}
        </>
      ),
  },
];

export function CommandsPage({ query }: { query: Query }): JSX.Element {
  const { tenant = '', device = '' } = query;
  const [changes, setChanges] = useState(0);
  const [asked, setAsked] = useState<DeviceCommand>();
  const [cancelError, setCancelError] = useState<CallError>();
  const path = withQuery('api/commands', { tenant, device, limit: PAGE_SIZE, after: startsOf(query).at(-1) });
  const { answer: page, error } = usePolling(`${changes} ${path}`, POLL_MS, () => call<DeviceCommandPage>('GET', path));
  const problem = cancelError ?? error;

  function showNewest(): void {
    location.hash = linkTo('commands', { tenant, device });
    setChanges((count) => count + 1);
  }

  async function cancel({ id }: DeviceCommand): Promise<void> {
    setAsked(undefined);
    setCancelError(undefined);
    await call('DELETE', withQuery(`api/commands/${id}`, { tenant })).catch(setCancelError);
    setChanges((count) => count + 1);
  }

  // The question is in the row, where the eye is.
  const actions: Column<DeviceCommand> = {
    title: '',
    kind: 'prose',
    cell: (command) =>
      isOpen(command) &&
      (asked?.id === command.id ? (
        <span class="controls">
          <button type="button" class="danger" onClick={() => cancel(command)}>
            {command.devices > 1 ? `Yes, for all ${whole(command.devices)} devices` : 'Yes, cancel it'}
          </button>
          <button type="button" onClick={() => setAsked(undefined)}>
            Keep it
          </button>
        </span>
      ) : (
        <button type="button" onClick={() => setAsked(command)}>
          Cancel
        </button>
      )),
  };

  return (
    <>
      <Heading
        title={
          <>
            Commands for <Text value={device} />
          </>
        }
      />
      {problem && <Notice>{problem.message}.</Notice>}
      <DeviceCard tenant={tenant} device={device} />
      {page && (
        <>
          <CommandForm tenant={tenant} device={device} onSent={showNewest} />
          <Card title="Stored commands" aside="The device gets them from the bottom up">
            <Table stacks columns={[...COLUMNS, actions]} rows={page.commands} keyOf={({ id }) => id} />
            <Pager page="commands" query={query} next={page.next} />
          </Card>
        </>
      )}
    </>
  );
}
