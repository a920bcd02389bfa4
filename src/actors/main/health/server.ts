import { constants } from 'node:crypto';
import { createServer, type RequestListener, type Server } from 'node:http';
import https from 'node:https';
import type { SecureContextOptions } from 'node:tls';
import type { FastifyPluginAsync } from 'fastify';
import type { KeptFiles } from '../../../config/kept-files.ts';
import { oneOfEachKeyType, watchKeyMaterial } from '../../../config/key-material.ts';
import type { KeyMaterial, ListenAddress, SecureListener, Settings } from '../../../config/settings.ts';
import { messageOf } from '../../../hono/failure.ts';
import { type ListenerNames, listen } from '../../../launcher/listen.ts';
import type { Logger } from '../../../observability/log.ts';
import type { AdapterHealth } from '../../../observability/status.ts';
import { healthRoutes } from './routes.ts';
import { oneAtATime } from './slow-readers.ts';

const MAX_CONNECTIONS = 256;
const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 10_000, connectionsCheckingInterval: 5000 };
const SILENCE_MS = 60_000;

const INSECURE_NAMES = { host: 'HONO_HEALTHCHECK_INSECUREPORTBINDADDRESS', port: 'HONO_HEALTHCHECK_INSECUREPORT' };
const SECURE_NAMES = { host: 'HONO_HEALTHCHECK_BINDADDRESS', port: 'HONO_HEALTHCHECK_PORT' };

export interface HealthServer {
  readonly ports: { readonly health?: number | undefined; readonly healthTls?: number | undefined };
  close(): Promise<void>;
}

export async function startHealthServer(
  settings: Settings,
  adapterHealth: AdapterHealth,
  apiRoutes: FastifyPluginAsync,
  log: Logger,
  files: KeptFiles,
): Promise<HealthServer> {
  const { insecure, secure } = settings.health;
  const app = healthRoutes(settings, adapterHealth, apiRoutes, log);
  await app.ready();
  const servers: Server[] = [];
  const respond = oneAtATime(app.routing);

  async function open(server: Server, { host, port }: ListenAddress, names: ListenerNames): Promise<number> {
    servers.push(Object.assign(server, { maxConnections: MAX_CONNECTIONS, timeout: SILENCE_MS }));
    const bound = await listen(server, { host, port }, names);
    server.on('error', (error) => log.warn({ cause: error.message }, 'the health port could not accept a connection'));
    return bound;
  }

  async function close(): Promise<void> {
    for (const server of servers) server.close().closeAllConnections();
  }

  try {
    const health = insecure && (await open(createServer(TIMEOUTS, respond), insecure, INSECURE_NAMES));
    const healthTls = secure && (await open(createTlsServer(secure, files, respond, log), secure, SECURE_NAMES));
    return { ports: { health, healthTls }, close };
  } catch (error) {
    await close();
    throw error;
  }
}

function createTlsServer(listener: SecureListener, files: KeptFiles, respond: RequestListener, log: Logger): Server {
  const contextOf = (material: readonly KeyMaterial[]): SecureContextOptions => ({
    ...listener.policy,
    ...oneOfEachKeyType(material),
    secureOptions: constants.SSL_OP_NO_RENEGOTIATION,
  });
  const options = { ...TIMEOUTS, handshakeTimeout: TIMEOUTS.headersTimeout };
  const keys = watchKeyMaterial(
    listener.keySource,
    files,
    (material) => server.setSecureContext(contextOf(material)),
    (error) => log.warn({ cause: messageOf(error) }, "keeping the health port's old certificate"),
  );
  const server = https.createServer({ ...options, ...contextOf(keys.material) }, respond);
  return server.once('close', keys.stop);
}
