import { createServer, type Server, type Socket } from 'node:net';
import type { ListenAddress, MqttSettings } from '../../config/settings.ts';
import { type ListenerNames, listen } from '../../launcher/listen.ts';
import type { Accepted } from '../../mailboxes/shard.ts';
import type { Logger } from '../../observability/log.ts';
import { internals } from '../../runtime/node-internals.ts';

/** The kernel caps this at its own maximum. */
const BACKLOG = 65_535;
const PLAIN_NAMES = { host: 'HONO_MQTT_INSECURE_PORT_BIND_ADDRESS', port: 'HONO_MQTT_INSECURE_PORT' };
const TLS_NAMES = { host: 'HONO_MQTT_BIND_ADDRESS', port: 'HONO_MQTT_PORT' };

export interface Listeners {
  readonly ports: { readonly mqtt: number | undefined; readonly mqtts: number | undefined };
  /** Stops accepting. */
  close(): Promise<void>;
}

/** Opens the MQTT ports. `place` gets each socket before anything has been read from it. */
export async function openListeners(
  { insecure, secure }: MqttSettings,
  place: (accepted: Accepted) => void,
  log: Logger,
): Promise<Listeners> {
  const servers: Server[] = [];
  const close = async (): Promise<void> => {
    await Promise.all(servers.map((server) => new Promise((closed) => server.close(closed))));
  };

  function take(socket: Socket, isSecure: boolean): void {
    const handle = isSecure ? undefined : internals?.unwrap(socket);
    if (handle !== undefined) place({ handle });
    else if (!socket.destroyed) place({ socket, secure: isSecure });
  }

  async function open({ host, port }: ListenAddress, isSecure: boolean, names: ListenerNames): Promise<number> {
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
    servers.push(server.on('connection', (socket) => take(socket, isSecure)));
    const inUse = await listen(server, { host, port, backlog: BACKLOG }, names);
    if (!isSecure) internals?.acceptHandles(server, (handle) => place({ handle }));
    server.on('error', (error) => log.warn({ cause: error.message }, 'could not accept a connection'));
    return inUse;
  }

  try {
    const mqtt = insecure && (await open(insecure, false, PLAIN_NAMES));
    const mqtts = secure && (await open(secure, true, TLS_NAMES));
    return { ports: { mqtt, mqtts }, close };
  } catch (error) {
    await close();
    throw error;
  }
}
