import type { FastifyPluginAsync, FastifyRequest } from 'fastify';
import type { GivenSetting } from '../../../config/given.ts';
import { masking } from '../../../config/redaction.ts';
import type { Settings } from '../../../config/settings.ts';
import type { Logger } from '../../../observability/log.ts';
import { clip } from '../../../observability/shown-text.ts';
import type { AdapterHealth } from '../../../observability/status.ts';
import { HttpError } from '../../../util/http-error.ts';
import { peerOf, printPeer } from '../../../util/peer-address.ts';
import type { Supervisor } from '../supervisor.ts';
import { about, STARTED_AT, VERSION } from './about.ts';
import { ActorChannels } from './actor-channels.ts';
import { LiveTraces } from './live-traces.ts';
import { LoadHistory } from './load-history.ts';
import { ownInstance } from './own-instance.ts';
import { GuestTraces } from './site/guest-traces.ts';
import type { Caller } from './site/instance-api.ts';
import { InstanceCalls } from './site/instance-calls.ts';
import { Membership } from './site/membership.ts';
import { SiteCommands } from './site/site-commands.ts';
import { SiteView } from './site/site-view.ts';

interface Adapter {
  readonly id: string;
  readonly supervisor: Supervisor;
  readonly health: AdapterHealth;
}

type WithId = { Params: { id: string } };

/** Loaded at the first use, so that zod adds nothing to the start. */
const requests = () => import('./requests.ts');
const positionOf = async ({ query }: FastifyRequest): Promise<number> => (await requests()).readPosition(query);

/** Main's part of the console: its JSON API, which docs/console.md describes, and what stands behind it. */
export class AdapterConsole {
  readonly routes: FastifyPluginAsync;
  readonly #channels = new ActorChannels();
  readonly #history = new LoadHistory(this.#channels);
  readonly #traces: LiveTraces;
  readonly #membership: Membership;
  readonly #calls: InstanceCalls;
  #name: string;

  constructor(
    { id, supervisor, health }: Adapter,
    settings: Settings,
    given: readonly GivenSetting[],
    mainLog: Logger,
  ) {
    // An operator's actions are logged at every level that logs anything.
    const log = mainLog.child({}, { level: mainLog.level === 'silent' ? 'silent' : 'info' });
    const [channels, history] = [this.#channels, this.#history];
    const guests = new GuestTraces(channels, log);
    const own = ownInstance({ channels, health, guests, log });
    const membership = new Membership(channels.registry, () => ({
      id,
      name: this.#name,
      version: VERSION,
      startedAt: STARTED_AT,
      ready: health.isReady(),
      load: history.latest,
    }));
    const serve = async (method: string, request: unknown): Promise<object> =>
      (await requests()).serveCall(own, method, request);
    const calls = new InstanceCalls(membership, id, serve, masking(settings.runtime.exposedSecrets));
    const view = new SiteView({ membership, calls }, own);
    const commands = new SiteCommands(membership, log);
    const traces = new LiveTraces(channels, { membership, calls }, log);
    this.#name = settings.health.hostLabel;
    this.#membership = membership;
    this.#calls = calls;
    this.#traces = traces;
    supervisor.whenStarted.add((actor) => {
      const channel = channels.open(actor, {
        traced(traceId, event) {
          for (const keeper of [traces, guests]) keeper.traced(traceId, event);
        },
      });
      if (channel !== undefined) for (const keeper of [traces, guests]) keeper.resume(channel);
    });
    this.routes = async (app) => {
      app.get('/api/about', async () => about(settings, given));
      app.get('/api/history', async (request) => history.read(await positionOf(request)));
      app.get('/api/instances', () => membership.list());
      app.get('/api/devices', async ({ query }) => view.devices((await requests()).readDeviceQuery(query)));
      app.get('/api/refusals', async ({ query }) => view.refusals((await requests()).readSearch(query)));
      app.get('/api/connections', async ({ query }) => view.connections((await requests()).readConnectionQuery(query)));
      app.get<WithId>('/api/connections/:id', ({ params }) => view.describe(params.id));
      app.delete<WithId>('/api/connections/:id', (request) => view.disconnect(request.params.id, callerOf(request)));
      app.get('/api/commands', async ({ query }) => commands.list((await requests()).readCommandQuery(query)));
      app.post('/api/commands', { onRequest: requireJson }, async (request, reply) => {
        reply.code(202);
        return commands.send((await requests()).readCommandOrder(request.body), callerOf(request));
      });
      app.delete<WithId>('/api/commands/:id', async (request) => {
        const target = (await requests()).readCommandId({ ...(request.query as object), id: request.params.id });
        return commands.cancel(target, callerOf(request));
      });
      app.get('/api/traces', async () => traces.list());
      app.post('/api/traces', { onRequest: requireJson }, async (request, reply) => {
        reply.code(201);
        return traces.start((await requests()).readTraceRequest(request.body), callerOf(request));
      });
      app.get<WithId>('/api/traces/:id', async (request) => traces.read(request.params.id, await positionOf(request)));
      app.delete<WithId>('/api/traces/:id', async (request) =>
        traces.stop(request.params.id, await positionOf(request), callerOf(request)),
      );
    };
  }

  /** The health port tells the instances of one machine apart, and stays the same when one restarts. */
  start(healthPort: number | undefined): void {
    this.#name += healthPort === undefined ? `/${process.pid}` : `:${healthPort}`;
    this.#history.start();
    void this.#membership.join(this.#calls.receive);
  }

  close(): void {
    this.#membership.close();
    this.#history.stop();
    this.#traces.close();
    this.#channels.close();
  }
}

async function requireJson({ mediaType }: FastifyRequest): Promise<void> {
  if (mediaType !== 'application/json') throw new HttpError(415, 'The Content-Type must be application/json');
}

function callerOf({ socket, headers }: FastifyRequest): Caller {
  const peer = peerOf(socket);
  return { operator: peer && printPeer(peer), forwardedFor: clip(headers['x-forwarded-for']?.toString()) };
}
