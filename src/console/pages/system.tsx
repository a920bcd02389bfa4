import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import type { Status } from '../../observability/console-api.ts';
import { whole } from '../format.ts';
import { Badge, Card, Heading, Meter, Text } from '../parts/basics.tsx';
import { type Column, Table } from '../parts/table.tsx';

const MAX_LINKS = 200;

type Actor = Status['actors'][number] & { readonly load: number | undefined };

const verdict = (isGood: boolean, text: string): JSX.Element => <Badge tone={isGood ? 'good' : 'bad'}>{text}</Badge>;

const ACTOR_COLUMNS: readonly Column<Actor>[] = [
  { title: 'Actor', cell: ({ name }) => name },
  { title: 'State', cell: ({ state }) => verdict(state === 'ready', state) },
  {
    title: 'CPU',
    kind: 'number',
    cell: ({ load }) =>
      load === undefined ? (
        '–'
      ) : (
        <>
          {whole(load * 100)} % <Meter share={load} />
        </>
      ),
  },
  { title: 'Loop delay', kind: 'number', cell: (actor) => `${whole((actor.eventLoopDelaySeconds ?? 0) * 1000)} ms` },
  { title: 'Mailbox', kind: 'number', cell: ({ mailboxDepth = 0 }) => whole(mailboxDepth) },
  { title: 'Restarts', kind: 'number', cell: ({ restarts }) => restarts },
];

const PEER_COLUMNS: readonly Column<Status['peers'][number]>[] = [
  { title: 'Peer', cell: ({ name }) => name },
  { title: 'Actor', kind: 'minor', cell: ({ actor }) => actor },
  { title: 'Address', cell: ({ address }) => address },
  {
    title: 'State',
    cell: ({ up, lastError }) => (
      <>
        {verdict(up, up ? 'connected' : 'down')}
        <small>
          <Text value={lastError} />
        </small>
      </>
    ),
  },
];

const LINK_COLUMNS: readonly Column<Status['links'][number]>[] = [
  { title: 'Address', kind: 'prose', cell: ({ role, address }) => `${role === 'sender' ? '→' : '←'} ${address}` },
  { title: 'Actor', cell: ({ actor }) => actor },
  { title: 'State', cell: ({ attached }) => verdict(attached, attached ? 'attached' : 'detached') },
  { title: 'Credit', kind: 'number', cell: ({ credit }) => whole(credit) },
  { title: 'Queued', kind: 'number', cell: ({ queued }) => whole(queued) },
];

export function SystemPage({ status }: { status: Status }): JSX.Element {
  const readings = useRef<[now: Status, before?: Status]>([status]);
  if (readings.current[0] !== status) readings.current = [status, readings.current[0]];
  const [, before] = readings.current;
  const actors = status.actors.map((actor) => {
    const earlier = before?.actors.find(({ name }) => name === actor.name)?.cpuSeconds;
    if (before === undefined || earlier === undefined || actor.cpuSeconds === undefined)
      return { ...actor, load: undefined };
    return { ...actor, load: (Math.max(0, actor.cpuSeconds - earlier) * 1000) / Math.max(1, status.at - before.at) };
  });
  const links = status.links.toSorted((a, b) => b.queued - a.queued || Number(a.attached) - Number(b.attached));
  return (
    <>
      <Heading title="System" />
      <div class="grid">
        <Card title="Peers" aside="The registry and the network">
          <Table columns={PEER_COLUMNS} rows={status.peers} />
        </Card>
        <Card title="Actors" aside="The adapter's threads">
          <Table stacks columns={ACTOR_COLUMNS} rows={actors} />
        </Card>
      </div>
      <Card title="Links" aside="Those in trouble come first">
        <Table stacks columns={LINK_COLUMNS} rows={links.slice(0, MAX_LINKS)} />
      </Card>
    </>
  );
}
