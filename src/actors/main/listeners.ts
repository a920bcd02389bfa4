import { createServer, type Server, type Socket } from 'node:net';
import type { ListenAddress, MqttSettings } from '../../config/settings.ts';
import { type ListenerNames, listen } from '../../launcher/listen.ts';
import type { Accepted, Scheme } from '../../mailboxes/shard.ts';
import type { Logger } from '../../observability/log.ts';
import { internals } from '../../util/node-internals.ts';

/** The kernel caps this at its own maximum. */
const BACKLOG = 65_535;
const NAMES: Readonly<Record<Scheme, ListenerNames>> = {
  mqtt: { host: 'HONO_MQTT_INSECURE_PORT_BIND_ADDRESS', port: 'HONO_MQTT_INSECURE_PORT' },
  mqtts: { host: 'HONO_MQTT_BIND_ADDRESS', port: 'HONO_MQTT_PORT' },
  ws: { host: 'HONO_MQTT_INSECURE_PORT_BIND_ADDRESS', port: 'MOORING_WS_PORT' },
  wss: { host: 'HONO_MQTT_BIND_ADDRESS', port: 'MOORING_WSS_PORT' },
};

export interface Listeners {
  readonly ports: { readonly [Name in Scheme]?: number | undefined };
  /** Stops accepting. */
  close(): Promise<void>;
}

/** Opens the MQTT ports. `place` gets each socket before anything has been read from it. */
export async function openListeners(
  { insecure, secure, webSocket, secureWebSocket }: MqttSettings,
  place: (accepted: Accepted) => void,
  log: Logger,
): Promise<Listeners> {
  const servers: Server[] = [];
  const close = async (): Promise<void> => {
    await Promise.all(servers.map((server) => new Promise((closed) => server.close(closed))));
  };

  function take(socket: Socket, scheme: Scheme): void {
    const handle = internals?.unwrap(socket);
    if (handle !== undefined) place({ handle, scheme });
    else if (!socket.destroyed) place({ socket, scheme });
  }

  async function open({ host, port }: ListenAddress, scheme: Scheme): Promise<number> {
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
    servers.push(server.on('connection', (socket) => take(socket, scheme)));
    const inUse = await listen(server, { host, port, backlog: BACKLOG }, NAMES[scheme]);
    internals?.acceptHandles(server, (handle) => place({ handle, scheme }));
    server.on('error', (error) => log.warn({ cause: error.message }, 'could not accept a connection'));
    return inUse;
  }

  try {
    const mqtt = insecure && (await open(insecure, 'mqtt'));
    const mqtts = secure && (await open(secure, 'mqtts'));
    const ws = webSocket && { ws: await open(webSocket, 'ws') };
    const wss = secureWebSocket && { wss: await open(secureWebSocket, 'wss') };
    return { ports: { mqtt, mqtts, ...ws, ...wss }, close };
  } catch (error) {
    await close();
    throw error;
  }
}
