import type { JSX } from 'preact';
import type { ConnectionPage, ConnectionSummary } from '../../observability/console-api.ts';
import { useGet, withQuery } from '../api.ts';
import { duration, whole } from '../format.ts';
import { linkTo, type Query, replacePage } from '../location.ts';
import { Badge, Card, Heading, Missing, Notice, Search, TenantFilter, Text } from '../parts/basics.tsx';
import { RegisteredMatches } from '../parts/devices.tsx';
import { Pager, startsOf } from '../parts/pager.tsx';
import { type Column, Table } from '../parts/table.tsx';

const PAGE_SIZE = 25;

const COLUMNS: readonly Column<ConnectionSummary>[] = [
  {
    title: 'Device',
    cell: ({ id, tenantId, deviceId, clientId, counts }) => (
      <>
        <a href={linkTo('clients', { id, tenant: tenantId, device: deviceId, clientId: !deviceId && clientId })}>
          <Text value={deviceId ?? 'anonymous'} />
        </a>{' '}
        {deviceId !== undefined && counts.devices > 0 && <Badge tone="info">gateway for {whole(counts.devices)}</Badge>}
      </>
    ),
  },
  { title: 'Tenant', cell: ({ tenantId }) => tenantId },
  { title: 'Client id', cell: ({ clientId }) => clientId },
  { title: 'Address', cell: ({ address }) => address },
  { title: 'Transport', kind: 'minor', cell: ({ transport, mqttVersion }) => `${transport} · ${mqttVersion}` },
  { title: 'Login', kind: 'minor', cell: ({ login }) => login },
  { title: 'Last heard', kind: 'minor number', cell: ({ silentSeconds }) => `${duration(silentSeconds * 1000)} ago` },
  { title: 'Messages', kind: 'minor number', cell: ({ counts }) => whole(counts.messages) },
  {
    title: 'Refusals',
    kind: 'minor number',
    cell: ({ counts }) => <span class={counts.refusals > 0 ? 'bad' : 'faint'}>{whole(counts.refusals)}</span>,
  },
];

const INSTANCE: Column<ConnectionSummary> = { title: 'Instance', cell: ({ instance }) => instance };

export function ConnectionsPage({ query }: { query: Query }): JSX.Element {
  const { search, tenant } = query;
  const path = withQuery('api/connections', { search, tenant, limit: PAGE_SIZE, after: startsOf(query).at(-1) });
  const { answer: page, error } = useGet<ConnectionPage>(path, 3000);
  return (
    <>
      <Heading title="Clients">
        <TenantFilter tenant={tenant} without={linkTo('clients', { search })} />
        <Search
          hint="Device, username, client id or address"
          value={search}
          onSearch={(text) => replacePage('clients', { tenant, search: text })}
        />
      </Heading>
      {error && error.status !== 0 && <Notice>{error.message}.</Notice>}
      {page?.complete === false && (
        <Missing instances={page.missing.length > 0 ? page.missing : ['a shard']} what="clients" />
      )}
      {page && !error && (
        <Card title={`${whole(page.total)} connected`}>
          <Table
            stacks
            columns={page.instances > 1 ? COLUMNS.toSpliced(4, 0, INSTANCE) : COLUMNS}
            rows={page.connections}
            keyOf={({ id }) => id}
            empty="No client to show"
          />
          {page.total === 0 && search && (
            <p class="empty">
              Look among the <a href={linkTo('refusals', { search })}>refusals</a>, or{' '}
              <a href={linkTo('trace', { tenant, device: search })}>trace the device</a> to see its next attempt.
            </p>
          )}
          <Pager page="clients" query={query} next={page.next} pageCount={Math.ceil(page.total / PAGE_SIZE)} />
        </Card>
      )}
      {page?.total === 0 && search && <RegisteredMatches search={search} tenant={tenant} />}
    </>
  );
}
