import { type JSX, render } from 'preact';
import type { About, Status } from '../observability/console-api.ts';
import { call, type Polled, useGet, usePolling } from './api.ts';
import { duration, moment, whole } from './format.ts';
import { linkTo, type Query, useLocation } from './location.ts';
import { CommandsPage } from './pages/commands.tsx';
import { ConnectionPage } from './pages/connection.tsx';
import { ConnectionsPage } from './pages/connections.tsx';
import { DevicesPage } from './pages/devices.tsx';
import { InstancesPage } from './pages/instances.tsx';
import { OverviewPage } from './pages/overview.tsx';
import { RefusalsPage } from './pages/refusals.tsx';
import { SettingsPage } from './pages/settings.tsx';
import { SystemPage } from './pages/system.tsx';
import { TracePage } from './pages/trace.tsx';
import { Badge, Notice } from './parts/basics.tsx';

const TABS = {
  '': 'Overview',
  instances: 'Instances',
  devices: 'Devices',
  clients: 'Clients',
  trace: 'Trace',
  refusals: 'Refusals',
  system: 'System',
  settings: 'Settings',
};
const ABOUT_INTERVAL_MS = 30_000;

function Console(): JSX.Element {
  const { page, query } = useLocation();
  const polled = useGet<Status>('status.json');
  const about = usePolling(`silent: ${polled.error !== undefined}`, ABOUT_INTERVAL_MS, () =>
    call<About>('GET', 'api/about'),
  ).answer;
  // What an adapter said before it fell silent would make it look healthy.
  const status = polled.error ? undefined : polled.answer;
  return (
    <>
      <header class="bar">
        <a class="brand" href={linkTo('')}>
          <img src="icon.svg" alt="" width="28" height="28" />
          Mooring
        </a>
        <nav>
          {Object.entries(TABS).map(([name, title]) => (
            <a key={name} href={linkTo(name)} aria-current={name === page ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <span id="state" role="status">
          <State {...polled} />
        </span>
      </header>
      <main>
        {polled.error && (
          <Notice>
            {polled.error.message}.{polled.answer && ` It was last heard at ${moment(polled.answer.at)}.`} The console
            keeps trying.
          </Notice>
        )}
        {status !== undefined && status.staleAnswers > 0 && (
          <Notice>
            The registry is failing. Connected devices go on with {whole(status.staleAnswers)} expired answers.
          </Notice>
        )}
        {pageFor(page, query, status, about)}
      </main>
      {status && about && (
        <footer>
          Mooring {about.version} · profile {status.profile} · {status.host}, process {about.pid} · up for{' '}
          {duration(status.at - about.startedAt)}
        </footer>
      )}
    </>
  );
}

function State({ answer, error }: Polled<Status>): JSX.Element | null {
  if (error !== undefined) return <Badge tone="bad">No answer</Badge>;
  if (answer === undefined) return null;
  return (
    <a href={linkTo('system')}>
      <Badge tone={answer.ready ? 'good' : 'bad'}>{answer.ready ? 'Ready' : 'Not ready'}</Badge>
    </a>
  );
}

function pageFor(
  page: string,
  query: Query,
  status: Status | undefined,
  about: About | undefined,
): JSX.Element | undefined {
  switch (page) {
    case 'instances':
      return <InstancesPage />;
    case 'devices':
      return <DevicesPage query={query} />;
    case 'commands':
      return <CommandsPage key={`${query.tenant}/${query.device}`} query={query} />;
    case 'clients':
      return query.id ? (
        <ConnectionPage key={query.id} id={query.id} query={query} />
      ) : (
        <ConnectionsPage query={query} />
      );
    case 'trace':
      return <TracePage key={JSON.stringify(query)} query={query} />;
    case 'refusals':
      return <RefusalsPage search={query.search} />;
    case 'system':
      return status && <SystemPage status={status} />;
    case 'settings':
      return about && <SettingsPage about={about} />;
    default:
      return status && <OverviewPage status={status} />;
  }
}

render(<Console />, document.body);
