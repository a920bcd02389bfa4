import { randomUUID } from 'node:crypto';
import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { connectionOptionsOf } from '../config/peer-tls.ts';
import type { PeerSettings } from '../config/settings.ts';
import { timerDelay } from '../util/timer-delay.ts';
import { Connection, type ConnectionOptions } from './connection.ts';
import { TRY_ANOTHER_HOST } from './outcome.ts';
import { rhea } from './rhea.ts';
import { clientMechanisms } from './sasl.ts';

const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

/** Makes one attempt to connect: TCP, TLS, SASL and open. */
export function dial(
  peer: PeerSettings,
  events: Omit<ConnectionOptions, 'maxFrameSize' | 'maxMessageSize' | 'acceptLink'>,
): Connection {
  const socket = openSocket(peer);
  let isAskedForToken = false;
  const connection = rhea.create_connection({
    host: peer.host,
    port: peer.port,
    container_id: `${peer.containerName}-${randomUUID()}`,
    hostname: peer.amqpHostname,
    sasl_init_hostname: peer.amqpHostname,
    sasl_mechanisms: clientMechanisms(peer, () => (isAskedForToken = true)),
    max_frame_size: peer.maxFrameSize,
    // rhea gives up after twice the time that it asks of the peer.
    idle_time_out: Math.floor(timerDelay(peer.idleTimeoutMs + 1) / 2) || undefined,
    desired_capabilities: peer.backups?.length ? [TRY_ANOTHER_HOST] : undefined,
    reconnect: false,
    connect: (_port: number, _host: string, _options: unknown, onConnected: () => void): Socket =>
      socket.once(peer.tls ? 'secureConnect' : 'connect', onConnected),
  });
  connection.connect();
  return new Connection(connection, socket, {
    maxFrameSize: peer.maxFrameSize,
    maxMessageSize: peer.maxMessageSize,
    acceptLink: () => ({ condition: 'amqp:not-allowed', description: 'this container accepts no links' }),
    ...events,
    onEnd(cause, error) {
      const advice = `. The operator's token is not in ${peer.tokenSource?.path}: set MOORING_DATA_DIR to the server's`;
      events.onEnd(isAskedForToken && error?.condition === 'amqp:unauthorized-access' ? cause + advice : cause, error);
    },
  });
}

function openSocket({ host, port, tls }: PeerSettings): Socket {
  // With a buffer of our own, Node does not allocate 64 KB for each read.
  const callback = (size: number): boolean => socket.emit('data', Buffer.from(readBuffer.subarray(0, size))) || true;
  const address = { host, port, onread: { buffer: readBuffer, callback } };
  const socket: Socket =
    tls === undefined
      ? connectTcp(address)
      : connectTls({
          ...address,
          servername: isIP(host) ? undefined : host,
          ...connectionOptionsOf(tls),
        });
  return socket;
}
