import { createServer as createTcpServer, type Server, type Socket } from 'node:net';
import type { ListenAddress } from '../config/settings.ts';
import { type ListenerNames, listen } from '../launcher/listen.ts';
import type { Guard } from '../util/guard.ts';
import { Connection } from './connection.ts';
import { type AmqpError, TRY_ANOTHER_HOST } from './outcome.ts';
import { serverContainer } from './sasl.ts';
import type { LinkAcceptor } from './session.ts';

const MAX_CONNECTIONS = 1024;
const MAX_FRAME_SIZE = 1024 * 1024;
const MAX_MESSAGE_SIZE = 16 * 1024 * 1024;
const OPEN_TIMEOUT_MS = 10_000;
const HEARTBEAT_MS = 30_000;

export interface AmqpServerOptions extends ListenAddress, Guard {
  readonly names: ListenerNames;
  readonly capabilities?: readonly string[];
  /** For a server other than plain TCP. */
  readonly createServer?: ((onSocket: (socket: Socket) => void) => Server) | undefined;
  /** Called for each connection. Its answer decides on that connection's links. */
  onConnection(): LinkAcceptor;
  /** Without it, no tenant's token is let in. */
  admitTenant?(token: string, close: (error: AmqpError) => void): Promise<TenantLogin | undefined>;
}

/** What becomes of a connection that has logged in with a tenant's token. */
export interface TenantLogin {
  /** It decides in the place of `onConnection`'s. */
  readonly acceptLink: LinkAcceptor;
  /** The connection is closed with it once it is open, since SASL can give no reason. */
  readonly refusal?: AmqpError;
  onEnd?(): void;
}

export interface AmqpServer {
  readonly port: number;
  /** Sends the clients that know another host there. */
  sendOn(description: string): void;
  close(): Promise<void>;
}

export async function listenAmqp(options: AmqpServerOptions): Promise<AmqpServer> {
  const { host, port, names, onConnection, createServer = createTcpServer } = options;
  const connections = new Set<Connection>();
  const movable = new WeakSet<Connection>();
  const server = createServer((socket: Socket) => {
    const acceptLink = onConnection();
    const close = (error: AmqpError): void => void connection.close(error);
    let admission: Promise<TenantLogin | undefined> | undefined;
    let tenant: TenantLogin | undefined;
    async function admitsTenant(token: string): Promise<boolean> {
      // A client may try again, but only its first token counts.
      admission ??= options.admitTenant?.(token, close);
      tenant = await admission;
      return tenant !== undefined;
    }
    const accepted = serverContainer(options, socket.remoteAddress ?? '', admitsTenant).create_connection({
      max_frame_size: MAX_FRAME_SIZE,
      idle_time_out: HEARTBEAT_MS,
      offered_capabilities: options.capabilities,
      reconnect: false,
    });
    accepted.accept(socket);
    const timer = setTimeout(() => connection.drop('no open in time'), OPEN_TIMEOUT_MS);
    const connection: Connection = new Connection(accepted, socket, {
      maxFrameSize: MAX_FRAME_SIZE,
      maxMessageSize: MAX_MESSAGE_SIZE,
      acceptLink: (link) => (tenant?.acceptLink ?? acceptLink)(link),
      onOpen: () => {
        clearTimeout(timer);
        if ([accepted.desired_capabilities].flat().includes(TRY_ANOTHER_HOST)) movable.add(connection);
        if (tenant?.refusal) close(tenant.refusal);
      },
      onEnd: () => {
        clearTimeout(timer);
        admission?.then(
          (login) => login?.onEnd?.(),
          () => {},
        );
        connections.delete(connection);
      },
    });
    connections.add(connection);
  });
  server.maxConnections = MAX_CONNECTIONS;
  return {
    port: await listen(server, { host, port }, names),
    sendOn(description) {
      for (const one of connections) if (movable.has(one)) void one.close({ condition: TRY_ANOTHER_HOST, description });
    },
    async close() {
      server.close();
      const stopping = { condition: 'amqp:connection:forced', description: 'the server is stopping' };
      await Promise.all(Array.from(connections, (connection) => connection.close(stopping)));
    },
  };
}
