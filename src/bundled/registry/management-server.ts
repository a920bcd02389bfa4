import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { KeySource, RuntimeSettings } from '../../config/settings.ts';
import { messageOf } from '../../hono/failure.ts';
import { listen } from '../../launcher/listen.ts';
import { createLogger } from '../../observability/log.ts';
import { type Access, requireHttpAccess } from '../access.ts';
import type { ListeningServer } from '../service-thread.ts';
import { type ManagementReply, type ManagementRequest, manage } from './management-routes.ts';
import { storedJson } from './nesting.ts';
import { parseRecordJson } from './record-json.ts';
import { RegistryError } from './registry-error.ts';
import { createTlsServer } from './server-tls.ts';
import { Store } from './store/store.ts';

const MAX_BODY_BYTES = 64 * 1024;
const MAX_CONNECTIONS = 256;
const MAX_REQUESTS_AT_ONCE = 256;
const REQUEST_TIMEOUT_MS = 10_000;

export interface ManagementServerOptions extends Access {
  readonly port: number;
  readonly runtime: Pick<RuntimeSettings, 'dataDirectory' | 'logLevel' | 'logFormat'>;
  /** With one, the port speaks TLS only. */
  readonly key?: KeySource | undefined;
}

export async function startManagementServer(options: ManagementServerOptions): Promise<ListeningServer> {
  const { runtime, key } = options;
  const store = new Store(runtime.dataDirectory);
  let requests = 0;

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      if (++requests > MAX_REQUESTS_AT_ONCE) throw new RegistryError(503, 'Too many requests at once');
      requireHttpAccess(options, request);
      const { method = '', headers } = request;
      const target = targetOf(request);
      send(
        response,
        await manage(store, { method, ...target, ifMatch: headers['if-match'], body: await bodyOf(request) }),
      );
    } catch (error) {
      send(response, {
        status: error instanceof RegistryError ? error.status : 500,
        body: { error: messageOf(error) },
      });
    } finally {
      requests--;
    }
  }

  const timeouts = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: REQUEST_TIMEOUT_MS };
  const server = key
    ? createTlsServer(key, createLogger('bundled-registry', runtime), (tls) =>
        createHttpsServer({ ...tls, ...timeouts }, answer),
      )
    : createServer(timeouts, answer);
  server.maxConnections = MAX_CONNECTIONS;
  return {
    port: await listen(server, { host: options.host, port: options.port }, { host: '--host', port: '--http-port' }),
    async close() {
      server.close();
      server.closeAllConnections();
      store.close();
    },
  };
}

function targetOf({ url = '' }: IncomingMessage): Pick<ManagementRequest, 'path' | 'endsInSlash' | 'parameters'> {
  const [, pathname = '', query] = /^([^?]*)(.*)/s.exec(url) ?? [];
  const [, version, ...names] = pathname.replace(/\/$/, '').split('/');
  try {
    const path = version === 'v1' ? names.map(decodeURIComponent) : [];
    return { path, endsInSlash: pathname.endsWith('/'), parameters: new URLSearchParams(query) };
  } catch {
    throw new RegistryError(400, 'The path has a broken % escape');
  }
}

async function bodyOf(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw new RegistryError(413, `A body may have at most ${MAX_BODY_BYTES} bytes`);
    chunks.push(chunk);
  }
  if (size === 0) return undefined;
  if (!/^application\/json\s*(;|$)/i.test(request.headers['content-type'] ?? '')) {
    throw new RegistryError(400, 'A body needs content-type: application/json');
  }
  try {
    return parseRecordJson(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks)));
  } catch {
    // The parser's own message would quote the body, which may hold a password.
    throw new RegistryError(400, 'The body is not JSON in UTF-8');
  }
}

function send(response: ServerResponse, { status, headers, body }: ManagementReply): void {
  // First, so that an error can still be answered.
  const text = storedJson(body);
  response.writeHead(status, {
    ...headers,
    ...(body !== undefined && { 'content-type': 'application/json; charset=utf-8' }),
    ...(status === 401 && { 'www-authenticate': 'Basic realm="Mooring registry"' }),
    ...(!response.req.complete && { connection: 'close' }),
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });
  response.end(text);
}
