import type { GivenSetting } from '../../../config/given.ts';
import { masking, type Redact } from '../../../config/redaction.ts';
import type { Settings } from '../../../config/settings.ts';
import type { ApiError } from '../../../observability/console-api.ts';
import type { Logger } from '../../../observability/log.ts';
import { clip } from '../../../observability/shown-text.ts';
import { peerOf, printPeer } from '../../../util/peer-address.ts';
import { jsonReply } from '../health/http-reply.ts';
import type { Handler, RouteRequest, Routes } from '../health/router.ts';
import type { Supervisor } from '../supervisor.ts';
import { about } from './about.ts';
import { ActorChannels } from './actor-channels.ts';
import { describeConnection, disconnect, findConnections } from './connections.ts';
import { LoadHistory } from './load-history.ts';
import { RequestError, readConnectionQuery, readPosition, readTraceRequest } from './requests.ts';
import { Traces } from './traces.ts';

type ApiHandler = (request: RouteRequest) => object | Promise<object>;

/** Main's part of the console: its JSON API, which docs/console.md describes, and what stands behind it. */
export class AdapterConsole {
  readonly routes: Routes;
  readonly history: LoadHistory;
  readonly #channels = new ActorChannels();
  readonly #traces: Traces;

  constructor(supervisor: Supervisor, settings: Settings, given: readonly GivenSetting[], mainLog: Logger) {
    // An operator's actions are logged at every level that logs anything.
    const log = mainLog.child({}, { level: mainLog.level === 'silent' ? 'silent' : 'info' });
    const channels = this.#channels;
    const traces = new Traces(channels, log);
    this.#traces = traces;
    this.history = new LoadHistory(channels);
    supervisor.whenStarted.add((actor) => {
      const channel = channels.open(actor, traces);
      if (channel !== undefined) traces.resume(channel);
    });
    const logOf = (request: RouteRequest): Logger => log.child(operatorOf(request));
    const redact = masking(settings.runtime.exposedSecrets);
    const api = (handle: ApiHandler, status = 200): Handler => answerWith(handle, status, redact);
    this.routes = {
      '/api/about': { GET: api(() => about(settings, given)) },
      '/api/history': { GET: api(({ query }) => this.history.read(readPosition(query))) },
      '/api/connections': { GET: api(({ query }) => findConnections(channels, readConnectionQuery(query))) },
      '/api/connections/{id}': {
        GET: api(({ id }) => describeConnection(channels, id)),
        DELETE: api((request) => disconnect(channels, request.id, logOf(request))),
      },
      '/api/traces': {
        POST: api(async (request) => traces.start(await readTraceRequest(request.message), logOf(request)), 201),
      },
      '/api/traces/{id}': {
        GET: api(({ id, query }) => traces.read(id, readPosition(query))),
        DELETE: api((request) => traces.stop(request.id, readPosition(request.query), logOf(request))),
      },
    };
  }

  close(): void {
    this.history.stop();
    this.#traces.close();
    this.#channels.close();
  }
}

function answerWith(handle: ApiHandler, status: number, redact: Redact): Handler {
  return async (request) => {
    try {
      return jsonReply(status, await handle(request), redact);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
      return jsonReply(error.status, { error: error.message } satisfies ApiError);
    }
  };
}

function operatorOf({ message: { socket, headers } }: RouteRequest): object {
  const peer = peerOf(socket);
  return { operator: peer && printPeer(peer), forwardedFor: clip(headers['x-forwarded-for']?.toString()) };
}
