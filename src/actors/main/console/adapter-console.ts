import type { FastifyPluginAsync, FastifyRequest } from 'fastify';
import type { GivenSetting } from '../../../config/given.ts';
import type { Settings } from '../../../config/settings.ts';
import type { Logger } from '../../../observability/log.ts';
import { clip } from '../../../observability/shown-text.ts';
import { HttpError } from '../../../util/http-error.ts';
import { peerOf, printPeer } from '../../../util/peer-address.ts';
import type { Supervisor } from '../supervisor.ts';
import { about } from './about.ts';
import { ActorChannels } from './actor-channels.ts';
import { describeConnection, disconnect, findConnections } from './connections.ts';
import { LiveTraces } from './live-traces.ts';
import { LoadHistory } from './load-history.ts';

type WithId = { Params: { id: string } };

/** Loaded at the first use, so that zod adds nothing to the start. */
const requests = () => import('./requests.ts');
const positionOf = async ({ query }: FastifyRequest): Promise<number> => (await requests()).readPosition(query);

/** Main's part of the console: its JSON API, which docs/console.md describes, and what stands behind it. */
export class AdapterConsole {
  readonly routes: FastifyPluginAsync;
  readonly history: LoadHistory;
  readonly #channels = new ActorChannels();
  readonly #traces: LiveTraces;

  constructor(supervisor: Supervisor, settings: Settings, given: readonly GivenSetting[], mainLog: Logger) {
    // An operator's actions are logged at every level that logs anything.
    const log = mainLog.child({}, { level: mainLog.level === 'silent' ? 'silent' : 'info' });
    const channels = this.#channels;
    const traces = new LiveTraces(channels, log);
    this.#traces = traces;
    this.history = new LoadHistory(channels);
    supervisor.whenStarted.add((actor) => {
      const channel = channels.open(actor, traces);
      if (channel !== undefined) traces.resume(channel);
    });
    const logOf = (request: FastifyRequest): Logger => log.child(operatorOf(request));
    this.routes = async (app) => {
      app.get('/api/about', () => about(settings, given));
      app.get('/api/history', async (request) => this.history.read(await positionOf(request)));
      app.get('/api/connections', async ({ query }) =>
        findConnections(channels, (await requests()).readConnectionQuery(query)),
      );
      app.get<WithId>('/api/connections/:id', ({ params }) => describeConnection(channels, params.id));
      app.delete<WithId>('/api/connections/:id', (request) => disconnect(channels, request.params.id, logOf(request)));
      app.get('/api/traces', async () => traces.list());
      app.post('/api/traces', { onRequest: requireJson }, async (request, reply) => {
        reply.code(201);
        return traces.start((await requests()).readTraceRequest(request.body), logOf(request));
      });
      app.get<WithId>('/api/traces/:id', async (request) => traces.read(request.params.id, await positionOf(request)));
      app.delete<WithId>('/api/traces/:id', async (request) =>
        traces.stop(request.params.id, await positionOf(request), logOf(request)),
      );
    };
  }

  close(): void {
    this.history.stop();
    this.#traces.close();
    this.#channels.close();
  }
}

async function requireJson({ mediaType }: FastifyRequest): Promise<void> {
  if (mediaType !== 'application/json') throw new HttpError(415, 'The Content-Type must be application/json');
}

function operatorOf({ socket, headers }: FastifyRequest): object {
  const peer = peerOf(socket);
  return { operator: peer && printPeer(peer), forwardedFor: clip(headers['x-forwarded-for']?.toString()) };
}
