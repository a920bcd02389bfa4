import type { JSX } from 'preact';
import type { HistoryPoint, Instance, InstanceList } from '../../observability/console-api.ts';
import { useGet } from '../api.ts';
import { bytes, figure, moment, whole } from '../format.ts';
import { Badge, Card, Heading, Line, Notice, Text, Tiles } from '../parts/basics.tsx';
import { type Column, Table } from '../parts/table.tsx';

const NOTICES = {
  off: "The site view is off, because the registry is not Mooring's own. This console shows only its own instance.",
  unreachable: 'The registry does not answer, so nothing new is known of the other instances.',
};

export function InstancesPage(): JSX.Element | null {
  const { answer, error } = useGet<InstanceList>('api/instances');
  if (answer === undefined || error !== undefined) return null;
  const { site, self, instances } = answer;
  const isKnown = ({ id }: Instance): boolean => site === 'on' || id === self;
  const loadOf = (instance: Instance): HistoryPoint | undefined =>
    instance.alive && isKnown(instance) ? instance.load : undefined;
  const total = (name: keyof HistoryPoint): number =>
    instances.reduce((sum, instance) => sum + (loadOf(instance)?.[name] ?? 0), 0);
  const loadColumn = (title: string, show: (load: HistoryPoint) => string): Column<Instance> => ({
    title,
    kind: 'number',
    cell: (instance) => {
      const load = loadOf(instance);
      return load ? show(load) : '–';
    },
  });
  const columns: readonly Column<Instance>[] = [
    {
      title: 'Instance',
      kind: 'prose',
      cell: ({ id, name, version, startedAt }) => (
        <>
          <Text value={name} /> {id === self && <Badge tone="info">this one</Badge>}
          <Line name="version" value={`${version}, started ${moment(startedAt)}`} />
          <Line name="id" value={id} />
        </>
      ),
    },
    { title: 'State', cell: (instance) => (isKnown(instance) ? <State {...instance} /> : <Badge>Unknown</Badge>) },
    loadColumn('Connections', ({ connections }) => figure(connections)),
    loadColumn('Messages/s', ({ forwardedPerSecond }) => figure(forwardedPerSecond)),
    loadColumn('CPU', ({ cpuPercent }) => `${whole(cpuPercent)} %`),
    loadColumn('Memory', ({ rssBytes }) => bytes(rssBytes)),
  ];
  const ready = instances.filter((instance) => isKnown(instance) && instance.alive && instance.ready).length;
  return (
    <>
      <Heading title="Instances" />
      {site !== 'on' && <Notice>{NOTICES[site]}</Notice>}
      <Tiles
        tiles={{
          Ready: (
            <span class={ready < instances.length ? 'bad' : undefined}>
              {ready} of {instances.length}
            </span>
          ),
          Connections: whole(total('connections')),
          'Forwarded per second': figure(total('forwardedPerSecond')),
          'Failed per second': figure(total('failedPerSecond')),
        }}
      />
      <Card title="The adapters of this site" aside="Figures are a few seconds old">
        <Table stacks columns={columns} rows={instances} keyOf={({ id }) => id} />
      </Card>
    </>
  );
}

function State({ alive, ready, seenAt }: Instance): JSX.Element {
  return (
    <>
      <Badge tone={alive && ready ? 'good' : 'bad'}>{alive ? (ready ? 'Ready' : 'Not ready') : 'Silent'}</Badge>
      <Line name="since" value={alive ? undefined : moment(seenAt)} />
    </>
  );
}
