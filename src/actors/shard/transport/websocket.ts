import { createServer, type IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { createWebSocketStream, type WebSocket, WebSocketServer } from 'ws';
import { failure } from '../../../hono/failure.ts';
import type { Framer } from '../../../mqtt/framer.ts';
import { NO_PROOF } from './base.ts';
import type { StreamTransport } from './stream.ts';

/** Clients of MQTT 3.1 ask for the second. */
const SUBPROTOCOLS = ['mqtt', 'mqttv3.1'];
/** A message is read whole before its packets are. It may have the largest packet, and so much more. */
const PACKING_BYTES = 1024 * 1024;
const PACKING_BYTES_BEFORE_LOGIN = 64 * 1024;
const BAD_REQUEST = 'HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';

/** Makes the WebSocket handshakes of one shard, and turns each WebSocket into a stream of bytes. */
export class WebSocketAcceptor {
  /** It listens on no port, and is given each socket. */
  readonly #http = createServer();
  readonly #webSockets: WebSocketServer;
  readonly #transports = new WeakMap<Duplex, StreamTransport>();
  readonly #maxBytesBeforeLogin: number;

  constructor({ maxPacketSize, maxConnectSize }: Framer) {
    this.#maxBytesBeforeLogin = maxConnectSize + PACKING_BYTES_BEFORE_LOGIN;
    this.#webSockets = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      autoPong: false,
      maxPayload: maxPacketSize + PACKING_BYTES,
      handleProtocols: (offered) => SUBPROTOCOLS.find((name) => offered.has(name)) ?? false,
    });
    this.#webSockets.on('wsClientError', ({ message }, socket) => this.#refuse(socket, message));
    this.#http.on('clientError', ({ code }: NodeJS.ErrnoException, socket) => {
      if (code?.startsWith('HPE_')) this.#refuse(socket, `the client does not speak HTTP (${code})`);
      else socket.destroy();
    });
    // Such as a load balancer's health check.
    this.#http.on('request', (_request, response) => {
      response.writeHead(426, { upgrade: 'websocket', connection: 'close' }).end();
    });
    this.#http.on('upgrade', (request, socket, head) => this.#upgrade(request, socket, head));
  }

  accept(socket: Duplex, transport: StreamTransport): void {
    this.#transports.set(socket, transport);
    this.#http.emit('connection', socket);
    socket.resume();
  }

  #upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const transport = this.#transports.get(socket) as StreamTransport;
    const offered = request.headers['sec-websocket-protocol']?.split(',') ?? [];
    if (!offered.some((name) => SUBPROTOCOLS.includes(name.trim()))) {
      this.#refuse(socket, 'the client does not ask for the subprotocol mqtt'); // MQTT-6.0.0-3
      return;
    }
    // A browser presents its certificate for any page, so another site's page must not log in with it.
    if (isFromOtherSite(request)) transport.proof = NO_PROOF;
    this.#webSockets.handleUpgrade(request, socket, head, (webSocket) => {
      this.#watchFrames(webSocket, socket, transport);
      answerPings(webSocket);
      transport.layer(createWebSocketStream(webSocket));
      transport.start();
    });
  }

  /** A frame that is still arriving is hidden from the session, but must meet the same deadline as a packet. */
  #watchFrames(webSocket: WebSocket, socket: Duplex, transport: StreamTransport): void {
    let unfinishedBytes = 0;
    let hasFinishedFrame = false;
    const finished = (): void => {
      hasFinishedFrame = true;
    };
    webSocket.on('ping', finished).on('pong', finished);
    webSocket.on('message', (_bytes, isBinary) => {
      finished();
      unfinishedBytes = 0;
      if (!isBinary) transport.listener?.finish(failure('websocket-failed', 'a frame is not binary')); // MQTT-6.0.0-1
    });
    // This runs after the library has had the same bytes.
    socket.on('data', ({ length }: Buffer) => {
      const isChanged = transport.holdsInput || !hasFinishedFrame;
      transport.holdsInput = !hasFinishedFrame;
      hasFinishedFrame = false;
      unfinishedBytes += length;
      if (isChanged) transport.listener?.inputMoved();
      if (transport.isOpened || unfinishedBytes <= this.#maxBytesBeforeLogin) return;
      transport.broken(failure('packet-too-large', 'a WebSocket message before the CONNACK is too large'));
    });
  }

  #refuse(socket: Duplex, detail: string): void {
    const listener = this.#transports.get(socket)?.listener;
    if (listener !== undefined && socket.writable) socket.write(BAD_REQUEST);
    listener?.finish(failure('websocket-failed', detail));
  }
}

function isFromOtherSite({ headers: { origin, host } }: IncomingMessage): boolean {
  return origin !== undefined && URL.parse(origin)?.hostname !== URL.parse(`https://${host}`)?.hostname;
}

/** One pong at a time, for the latest ping, so that a client that does not read cannot pile them up. */
function answerPings(webSocket: WebSocket): void {
  let latest: Buffer | undefined;
  const answer = (ping: Buffer): void =>
    webSocket.pong(ping, false, () => {
      if (latest === ping) latest = undefined;
      else answer(latest as Buffer);
    });
  webSocket.on('ping', (ping) => {
    const isIdle = latest === undefined;
    latest = ping;
    if (isIdle) answer(ping);
  });
}
