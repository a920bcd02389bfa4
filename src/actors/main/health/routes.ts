import type { OutgoingHttpHeaders } from 'node:http';
import type { FastifyPluginAsync, FastifyReply } from 'fastify';
import { masking } from '../../../config/redaction.ts';
import type { Settings } from '../../../config/settings.ts';
import type { Logger } from '../../../observability/log.ts';
import { grouped } from '../../../observability/sample-groups.ts';
import type { AdapterHealth } from '../../../observability/status.ts';
import { createHttpApp, type HttpApp } from '../../../util/http-server.ts';
import { consoleGuard, operatorsOnly } from './access.ts';
import { exposition } from './exposition.ts';
import { pageRoutes } from './page-routes.ts';
import { longBodySender } from './slow-readers.ts';
import { summarise } from './summary.ts';
import { type Reading, sample, Totals } from './totals.ts';

/** A scrape does not wait longer than this for a busy actor: it uses that actor's last figures. */
const SCRAPE_WAIT_MS = 2000;
const MAX_BODY_BYTES = 32 * 1024;
const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** The paths of the health port. */
export function healthRoutes(
  settings: Settings,
  adapterHealth: AdapterHealth,
  apiRoutes: FastifyPluginAsync,
  log: Logger,
): HttpApp {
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

  function probe(reply: FastifyReply, name: string, up: boolean): object {
    const status = up ? 'UP' : 'DOWN';
    reply.code(up ? 200 : 503);
    return dialect === 'hono2'
      ? { status, checks: [{ name, status }] }
      : { checks: [{ id: name, status }], outcome: status };
  }

  async function isAlive(): Promise<boolean> {
    const actors = await adapterHealth.poll(health.livenessTimeoutMs, false);
    return actors.every(({ report }) => report !== undefined);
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

  function onFault(err: Error): string {
    log.error({ err }, 'a health request failed');
    return 'Internal error';
  }

  const sendMetrics = longBodySender(metricsText, onFault);
  const app = createHttpApp({
    bodyLimit: MAX_BODY_BYTES,
    routerOptions: { querystringParser: (text) => Object.fromEntries(new URLSearchParams(text)) },
    unknownPath: 'Not found. Try /readiness, /liveness, /started, /metrics, or / for the console',
    onFault,
  });
  // These texts can name a peer, whose host an expression may have made from a secret.
  const mask = (key: string, value: unknown): unknown => (key === 'detail' || key === 'peers' ? redact(value) : value);
  app.setReplySerializer((data) => JSON.stringify(data, mask));

  app.get('/readiness', (_request, reply) => probe(reply, 'connection-to-services', adapterHealth.isReady()));
  app.get('/liveness', async (_request, reply) => probe(reply, 'event-loop-blocked-check', await isAlive()));
  // The health port is the last thing that start-up opens.
  app.get('/started', (_request, reply) => probe(reply, 'start-up', true));
  for (const path of ['/prometheus', '/metrics']) {
    app.get(path, (_request, reply) => {
      const headers = reply.type(METRICS_TYPE).getHeaders() as OutgoingHttpHeaders;
      sendMetrics(reply.hijack().raw.writeHead(200, headers));
    });
  }
  app.register(async (guarded) => {
    guarded.addHook('onRequest', operatorsOnly(consoleGuard(health, log)));
    guarded.register(pageRoutes).register(apiRoutes);
    guarded.get('/status.json', async () => {
      const about = { host: health.hostLabel, profile: settings.profile, ready: adapterHealth.isReady() };
      return { ...about, ...summarise(await read(true)) };
    });
  });
  return app;
}
