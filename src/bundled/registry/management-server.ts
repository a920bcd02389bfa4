import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { messageOf } from '../../hono/failure.ts';
import { listen } from '../../launcher/listen.ts';
import { type Access, requireHttpAccess } from '../access.ts';
import type { ListeningServer } from '../service-thread.ts';
import { type ManagementReply, manage } from './management.ts';
import { storedJson } from './nesting.ts';
import { RegistryError } from './registry-error.ts';
import { Store } from './store/store.ts';

const MAX_BODY_BYTES = 64 * 1024;
const MAX_CONNECTIONS = 256;
const MAX_REQUESTS_AT_ONCE = 256;
const REQUEST_TIMEOUT_MS = 10_000;

export interface ManagementServerOptions extends Access {
  readonly port: number;
  readonly dataDirectory: string;
}

export async function startManagementServer(options: ManagementServerOptions): Promise<ListeningServer> {
  const store = new Store(options.dataDirectory);
  let requests = 0;

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    try {
      if (++requests > MAX_REQUESTS_AT_ONCE) throw new RegistryError(503, 'Too many requests at once');
      requireHttpAccess(options, request.headers);
      const { method = '', headers } = request;
      const path = pathOf(request);
      send(response, await manage(store, { method, path, ifMatch: headers['if-match'], body: await bodyOf(request) }));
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
  const server = createServer(timeouts, answer);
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

function pathOf({ url = '' }: IncomingMessage): string[] {
  const [, version, ...path] = url.replace(/\/?(\?.*)?$/, '').split('/');
  try {
    return version === 'v1' ? path.map(decodeURIComponent) : [];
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
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks)));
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
