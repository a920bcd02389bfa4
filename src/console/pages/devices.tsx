import type { JSX } from 'preact';
import type { DevicePage } from '../../observability/console-api.ts';
import { useGet, withQuery } from '../api.ts';
import { linkTo, type Query, replacePage } from '../location.ts';
import { Card, Heading, Notice, Search, TenantFilter } from '../parts/basics.tsx';
import { DeviceTable } from '../parts/devices.tsx';
import { Pager, startsOf } from '../parts/pager.tsx';

const PAGE_SIZE = 25;

export function DevicesPage({ query }: { query: Query }): JSX.Element {
  const { search, tenant } = query;
  const path = withQuery('api/devices', { search, tenant, limit: PAGE_SIZE, after: startsOf(query).at(-1) });
  const { answer: page, error } = useGet<DevicePage>(path, 3000);
  return (
    <>
      <Heading title="Devices">
        <TenantFilter tenant={tenant} without={linkTo('devices', { search })} />
        <Search
          hint="Start of an id, or a username"
          value={search}
          onSearch={(text) => replacePage('devices', { tenant, search: text })}
        />
      </Heading>
      {error && (
        <Notice>
          {error.message}. Connected devices are among the <a href={linkTo('clients', { tenant, search })}>clients</a>.
        </Notice>
      )}
      {page && !error && (
        <Card title="Registered, whether connected or not" aside="The search tells upper from lower case">
          <DeviceTable devices={page.devices} />
          <Pager page="devices" query={query} next={page.next} />
        </Card>
      )}
    </>
  );
}
