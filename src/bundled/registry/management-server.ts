import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { KeySource, RuntimeSettings } from '../../config/settings.ts';
import { messageOf } from '../../hono/failure.ts';
import { listen } from '../../launcher/listen.ts';
import { createLogger } from '../../observability/log.ts';
import { createHttpApp } from '../../util/http-server.ts';
import type { Access } from '../access.ts';
import type { ListeningServer } from '../service-thread.ts';
import { storedJson } from './nesting.ts';
import { parseRecordJson } from './record-json.ts';
import { commandRoutes, noCommandRoutes } from './routes/commands.ts';
import { guardRoutes } from './routes/guard.ts';
import { managementRoutes } from './routes/management.ts';
import { describeRoutes } from './routes/openapi.ts';
import { readinessRoute } from './routes/readiness.ts';
import { statusRoutes } from './routes/status.ts';
import { createTlsServer } from './server-tls.ts';
import { Store } from './store/store.ts';

const MAX_BODY_BYTES = 64 * 1024;
/** Most may be waiting for the results of commands. */
const MAX_CONNECTIONS = 4096;
const REQUEST_TIMEOUT_MS = 10_000;

export interface ManagementServerOptions extends Access {
  readonly port: number;
  readonly runtime: Pick<RuntimeSettings, 'dataDirectory' | 'logLevel' | 'logFormat'>;
  readonly databaseUrl?: string | undefined;
  /** With one, the port speaks TLS only. */
  readonly key?: KeySource | undefined;
  /** The registry delivers stored commands. */
  readonly commands?: boolean | undefined;
}

export async function startManagementServer(options: ManagementServerOptions): Promise<ListeningServer> {
  const { runtime } = options;
  const store = await Store.open(
    { dataDirectory: runtime.dataDirectory, databaseUrl: options.databaseUrl },
    'management',
  );
  const app = createHttpApp({
    serverFactory: (listener) => serverFor(options, listener),
    routerOptions: { ignoreTrailingSlash: true },
    exposeHeadRoutes: false,
    bodyLimit: MAX_BODY_BYTES,
    parseJson: parseRecordJson,
    unknownPath: 'Use /v1/tenants/<tenant>, or /v1/devices or /v1/credentials with /<tenant>/<device>',
    onFault: messageOf,
  });
  app.setReplySerializer(storedJson);
  guardRoutes(app, options, store);
  // It is for load balancers, and no part of the described API.
  readinessRoute(app, store);
  await describeRoutes(app);
  app.register(managementRoutes, { store });
  app.register(statusRoutes, { store });
  app.register(options.commands ? commandRoutes : noCommandRoutes, { store });
  await app.ready();
  const { server } = app;
  return {
    port: await listen(server, { host: options.host, port: options.port }, { host: '--host', port: '--http-port' }),
    async close() {
      server.close();
      server.closeAllConnections();
      await store.close();
    },
  };
}

function serverFor({ key, runtime }: ManagementServerOptions, listener: RequestListener): Server {
  const timeouts = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: REQUEST_TIMEOUT_MS };
  const server = key
    ? createTlsServer(key, createLogger('bundled-registry', runtime), (tls) =>
        createHttpsServer({ ...tls, ...timeouts }, listener),
      )
    : createServer(timeouts, listener);
  server.maxConnections = MAX_CONNECTIONS;
  return server;
}
