import type { Socket } from 'node:net';
import type { Server, TLSSocket } from 'node:tls';
import type { Scheme } from '../../../mailboxes/shard.ts';
import type { TransportContext } from './base.ts';
import { type NextLayer, StreamTransport } from './stream.ts';
import type { HandshakeListener, TlsTransport } from './tls-transport.ts';

interface Handshake {
  secured(socket: TLSSocket): void;
  failed(error: Error): void;
}

/** Of each server, by their sockets' ends. */
const handshakes = new WeakMap<Server, Map<string, Handshake>>();

/** TLS on Node's streams, as a WebSocket needs it. `next` puts the layers above it in place. */
export class TlsStreamTransport extends StreamTransport implements TlsTransport {
  readonly #socket: Socket;
  readonly #next: NextLayer;
  #waiting: { readonly listener: HandshakeListener; stopPeeking(): void } | undefined = undefined;

  constructor(socket: Socket, scheme: Scheme, context: TransportContext, next: NextLayer) {
    super(socket, scheme, context);
    this.#socket = socket;
    this.#next = next;
  }

  awaitHello(listener: HandshakeListener): void {
    this.#socket.once('close', listener.closed);
    this.#waiting = { listener, stopPeeking: this.peek(listener.heard) };
  }

  beginHandshake(server: Server): void {
    if (this.#waiting === undefined) return;
    const { listener, stopPeeking } = this.#waiting;
    this.#waiting = undefined;
    const socket = this.#socket;
    const ends = endsOf(socket);
    const underWay = handshakes.getOrInsertComputed(server, watchHandshakes);
    const forget = (): void => {
      if (underWay.get(ends) === handshake) underWay.delete(ends);
    };
    const handshake: Handshake = {
      secured: (tls) => {
        forget();
        socket.off('close', forget).off('close', listener.closed);
        tls.allowHalfOpen = true;
        tls.disableRenegotiation();
        this.tls = tls;
        this.layer(tls);
        if (listener.secured(tls)) this.#next(tls, this);
      },
      failed: (error) => this.failed(error),
    };
    underWay.set(ends, handshake);
    // Nobody hears of a client that leaves during its handshake, unless Node closes our side too.
    socket.allowHalfOpen = false;
    stopPeeking();
    server.emit('connection', socket.once('close', forget));
  }
}

function watchHandshakes(server: Server): Map<string, Handshake> {
  const underWay = new Map<string, Handshake>();
  server.on('tlsClientError', (error, socket) => underWay.get(endsOf(socket))?.failed(error));
  server.on('secureConnection', (socket: TLSSocket) => {
    const handshake = underWay.get(endsOf(socket));
    if (handshake === undefined) socket.destroy();
    else handshake.secured(socket);
  });
  return underWay;
}

/** A server tells of a TLS socket, and not of the one beneath it. The two have the same ends. */
function endsOf({ remoteAddress, remotePort, localAddress, localPort }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress} ${localPort}`;
}
