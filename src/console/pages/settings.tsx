import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { About, EffectiveSetting } from '../../observability/console-api.ts';
import { date } from '../format.ts';
import { Card, Facts, Heading, Search } from '../parts/basics.tsx';
import { type Column, Table } from '../parts/table.tsx';

const COLUMNS: readonly Column<EffectiveSetting>[] = [
  { title: 'Name', kind: 'prose', cell: ({ name }) => <code>{name}</code> },
  { title: 'Value', cell: ({ value }) => value },
  { title: 'From', cell: ({ origin }) => origin },
];

export function SettingsPage({ about }: { about: About }): JSX.Element {
  const [search, setSearch] = useState('');
  const rows = about.settings.filter(({ name, value }) => fold(`${name}=${value}`).includes(fold(search)));
  return (
    <>
      <Heading title="Settings">
        <Search hint="Name or value" value={search} onSearch={setSearch} />
      </Heading>
      <Card title="This process">
        <Facts facts={{ Version: about.version, 'Node.js': about.node, Started: date(about.startedAt) }} />
      </Card>
      <Card title="Set" aside="Secrets are masked">
        <Table stacks columns={COLUMNS} rows={rows.filter(({ origin }) => origin !== undefined)} />
      </Card>
      <Card title="Defaults">
        <Table stacks columns={COLUMNS.slice(0, 2)} rows={rows.filter(({ origin }) => origin === undefined)} />
      </Card>
    </>
  );
}

/** A name is found in any of its spellings. */
function fold(text: string): string {
  return text.toLowerCase().replaceAll(/[\s_.-]/g, '');
}
