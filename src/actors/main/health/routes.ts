import { masking } from '../../../config/redaction.ts';
import type { Settings } from '../../../config/settings.ts';
import { grouped } from '../../../observability/sample-groups.ts';
import type { AdapterHealth } from '../../../observability/status.ts';
import type { Guard } from '../../../util/guard.ts';
import { guarded } from './access.ts';
import { exposition } from './exposition.ts';
import { type HttpReply, jsonReply } from './http-reply.ts';
import { pageRoutes } from './page-routes.ts';
import type { Routes } from './router.ts';
import { summarise } from './summary.ts';
import { type Reading, sample, Totals } from './totals.ts';

/** A scrape does not wait longer than this for a busy actor: it uses that actor's last figures. */
const SCRAPE_WAIT_MS = 2000;

/** The paths of the health port. */
export function healthRoutes(
  settings: Settings,
  adapterHealth: AdapterHealth,
  apiRoutes: Routes,
  guard: Guard,
): Routes {
  const { health, dialect } = settings;
  const redact = masking(settings.runtime.exposedSecrets);
  const totals = new Totals();
  const readings = new Map<boolean, Promise<Reading>>();

  /** One of each kind at a time, so that an older answer never overtakes a newer one. */
  function read(withLists: boolean): Promise<Reading> {
    return readings.getOrInsertComputed(withLists, () =>
      adapterHealth
        .poll(SCRAPE_WAIT_MS, withLists)
        .then((actors) => ({ actors, samples: totals.update(actors) }))
        .finally(() => readings.delete(withLists)),
    );
  }

  function probe(name: string, up: boolean): HttpReply {
    const status = up ? 'UP' : 'DOWN';
    const body =
      dialect === 'hono2'
        ? { status, checks: [{ name, status }] }
        : { checks: [{ id: name, status }], outcome: status };
    return jsonReply(up ? 200 : 503, body);
  }

  async function liveness(): Promise<HttpReply> {
    const actors = await adapterHealth.poll(health.livenessTimeoutMs, false);
    return probe(
      'event-loop-blocked-check',
      actors.every(({ report }) => report !== undefined),
    );
  }

  async function* metricsText(): AsyncGenerator<string> {
    const { samples } = await read(false);
    const { user, system } = process.cpuUsage();
    const ofProcess = [
      sample('process_resident_memory_bytes', 'gauge', process.memoryUsage.rss()),
      sample('process_cpu_seconds_total', 'counter', (user + system) / 1e6),
    ];
    yield* exposition([...samples, ...grouped(ofProcess)], health.hostLabel);
  }

  const scrape = (): HttpReply => ({ status: 200, type: 'text/plain; version=0.0.4', body: metricsText });

  async function status(search: string): Promise<HttpReply> {
    const about = { host: health.hostLabel, profile: settings.profile, ready: adapterHealth.isReady() };
    return jsonReply(200, { ...about, ...summarise(await read(true), search) }, redact);
  }

  const forOperators: Routes = {
    ...pageRoutes(),
    '/status.json': { GET: ({ query }) => status(query.get('search') ?? '') },
    ...apiRoutes,
  };
  return {
    '/readiness': { GET: () => probe('connection-to-services', adapterHealth.isReady()) },
    '/liveness': { GET: liveness },
    // The health port is the last thing that start-up opens.
    '/started': { GET: () => probe('start-up', true) },
    '/prometheus': { GET: scrape },
    '/metrics': { GET: scrape },
    ...guarded(forOperators, guard),
  };
}
