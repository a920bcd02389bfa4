import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { type Failure, failure } from '../../../hono/failure.ts';
import type { Scheme } from '../../../mailboxes/shard.ts';
import { peerOf } from '../../../util/peer-address.ts';
import type { LoginProof } from '../session/transport.ts';
import { BaseTransport, lost, NO_PROOF, type TransportContext } from './base.ts';

/** Goes on with a connection, whose uppermost stream so far is `stream`. */
export type NextLayer = (stream: Duplex, transport: StreamTransport) => void;

/**
 * A connection on Node's streams. TLS and WebSocket each `layer` a stream on the one before, and `start` gives the
 * uppermost to the session.
 */
export class StreamTransport extends BaseTransport {
  proof = NO_PROOF;
  isOpened = false;
  tls: TLSSocket | undefined = undefined;
  readonly #socket: Socket;
  readonly #scheme: Scheme;
  #stream: Duplex;
  #isStarted = false;

  constructor(socket: Socket, scheme: Scheme, context: TransportContext) {
    super(context, peerOf(socket));
    this.#socket = socket;
    this.#scheme = scheme;
    this.#stream = socket;
    this.layer(socket);
  }

  override get scheme(): Scheme {
    return this.#scheme;
  }

  override get cipherSuite(): string | undefined {
    return this.tls?.getCipher()?.standardName;
  }

  override takeProof(): LoginProof {
    const { proof } = this;
    this.proof = NO_PROOF;
    return proof;
  }

  override opened(keepAliveSeconds: number): void {
    this.isOpened = true;
    super.opened(keepAliveSeconds);
  }

  /** Shows the client's first bytes as they gather. The returned function ends that, and leaves them to the next layer. */
  peek(look: (bytes: Buffer) => void): () => void {
    const socket = this.#socket;
    let first: Buffer | undefined;
    const hangUp = (): void => this.readEnded('EOF');
    const take = (chunk: Buffer): void => {
      const rest = this.skipProxyHeader(chunk);
      if (rest.length === 0) return;
      first = first ? Buffer.concat([first, rest]) : rest;
      look(first);
    };
    socket.on('data', take).once('end', hangUp).resume();
    return () => {
      socket.off('data', take).off('end', hangUp).pause().unshift(first);
    };
  }

  layer(stream: Duplex): void {
    this.#stream = stream;
    const ended = (error: unknown): void => {
      if (this.#stream === stream) this.failed(error instanceof Error ? error : undefined);
    };
    stream.on('error', ended).on('close', ended);
  }

  start(): void {
    this.#isStarted = true;
    this.#stream.on('data', (bytes: Buffer) => this.listener?.received(bytes, bytes.length));
    this.#stream.on('end', () => this.readEnded('EOF')).resume();
  }

  failed(error: NodeJS.ErrnoException | undefined): void {
    // A stream that fails never delivers what it has read while it was paused.
    for (let unread = this.#isStarted && this.#stream.read(); unread; unread = this.#stream.read()) {
      this.listener?.received(unread, unread.length);
    }
    this.broken(explain(error, this.tls !== undefined));
  }

  protected writeNow(): number {
    return 0;
  }

  protected writeLater(bytes: Buffer, done: () => void): void {
    this.#stream.write(bytes, (error) => error || done());
  }

  protected applyReading(reading: boolean): void {
    if (reading) this.#stream.resume();
    else this.#stream.pause();
  }

  protected applyKeepAlive(idleSeconds: number, intervalSeconds: number, probes: number): void {
    this.#socket.setKeepAlive(true, idleSeconds * 1000, intervalSeconds * 1000, probes);
  }

  protected endOutput(): void {
    this.#stream.end();
  }

  protected release(): void {
    this.#stream.destroy();
    // A WebSocket that has failed would wait for its client's goodbye.
    (this.tls ?? this.#socket).destroy();
  }
}

export function explain(error: NodeJS.ErrnoException | undefined, isSecured: boolean): Failure {
  const { code = 'closed', message = '' } = error ?? {};
  if (code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH')
    return failure('packet-too-large', 'a WebSocket message is too large');
  if (code.startsWith('WS_ERR')) return failure('websocket-failed', message);
  const isHandshake = code === 'ERR_TLS_RENEGOTIATION_DISABLED' || (!isSecured && code.startsWith('ERR_SSL'));
  return isHandshake ? failure('tls-handshake-failed', code) : lost(code);
}
