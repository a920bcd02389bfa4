import type { JSX } from 'preact';
import type { DevicePage, Incident, RegisteredDevice } from '../../observability/console-api.ts';
import { useGet, withQuery } from '../api.ts';
import { moment } from '../format.ts';
import { linkTo } from '../location.ts';
import { Badge, Card, Line } from './basics.tsx';
import { type Column, Table } from './table.tsx';

const HINTED_DEVICES = 5;

const COLUMNS: readonly Column<RegisteredDevice>[] = [
  { title: 'Device', cell: ({ deviceId }) => deviceId },
  { title: 'Tenant', cell: ({ tenantId }) => tenantId },
  {
    title: 'State',
    cell: ({ connected, instance, via }) => (
      <>
        <Badge tone={connected ? 'good' : 'plain'}>{connected ? 'Connected' : 'Not connected'}</Badge>
        <Line name="on" value={instance} />
        <Line name="through gateway" value={via} />
      </>
    ),
  },
  { title: 'Last seen', cell: ({ lastSeen }) => (lastSeen === undefined ? 'never' : <time>{moment(lastSeen)}</time>) },
  { title: 'Last disconnect', cell: ({ lastDisconnect }) => incident(lastDisconnect) },
  { title: 'Last refusal', cell: ({ lastRefusal }) => incident(lastRefusal) },
  {
    title: '',
    kind: 'prose',
    cell: ({ tenantId: tenant, deviceId: device, connected }) => (
      <span class="controls">
        <a href={linkTo('commands', { tenant, device })}>Commands</a>
        <a href={linkTo('trace', { tenant, device })}>Trace</a>
        <a href={linkTo('refusals', { search: `${device}@${tenant}` })}>Refusals</a>
        {connected && <a href={linkTo('clients', { tenant, search: `${device}@${tenant}` })}>Connection</a>}
      </span>
    ),
  },
];

export function DeviceTable({ devices }: Pick<DevicePage, 'devices'>): JSX.Element {
  return <Table stacks columns={COLUMNS} rows={devices} empty="No registered device matches" />;
}

/** For a device that has no connection to show. It is nothing where the registry cannot say more. */
export function RegisteredMatches({
  search,
  tenant,
}: {
  search: string;
  tenant: string | undefined;
}): JSX.Element | null {
  const { answer, error } = useGet<DevicePage>(
    withQuery('api/devices', { search, tenant, limit: HINTED_DEVICES }),
    3000,
  );
  if (error !== undefined || !answer?.devices.length) return null;
  return (
    <Card title="In the registry" aside={answer.next && <a href={linkTo('devices', { search, tenant })}>Show all</a>}>
      <DeviceTable devices={answer.devices} />
    </Card>
  );
}

export function DeviceCard({ tenant, device }: { tenant: string; device: string }): JSX.Element | null {
  // Of the ids that start with it, its own is the first. But it may also be another device's auth-id.
  const { answer, error } = useGet<DevicePage>(
    withQuery('api/devices', { search: device, tenant, limit: HINTED_DEVICES }),
  );
  const devices = answer?.devices.filter(({ deviceId }) => deviceId === device);
  if (error !== undefined || !devices?.length) return null;
  return (
    <Card title="In the registry">
      <DeviceTable devices={devices} />
    </Card>
  );
}

function incident(last: Incident | undefined): JSX.Element | string {
  if (last === undefined) return '–';
  return (
    <>
      {last.reason}
      <small>{moment(last.at)}</small>
    </>
  );
}
