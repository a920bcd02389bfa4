import type { Server } from 'node:tls';
import { failure } from '../../../hono/failure.ts';
import type { Scheme } from '../../../mailboxes/shard.ts';
import { type Internals, internals, type TcpHandle } from '../../../util/node-internals.ts';
import { BareTls, type TlsEvents } from '../../../util/node-tls-internals.ts';
import type { LoginProof, TlsConnection } from '../session/transport.ts';
import { NO_PROOF, type TransportContext } from './base.ts';
import { explain } from './stream.ts';
import { TcpHandleTransport } from './tcp-handle.ts';
import type { HandshakeListener, TlsTransport } from './tls-transport.ts';

const RENEGOTIATION = failure('tls-handshake-failed', 'ERR_TLS_RENEGOTIATION_DISABLED');

interface Handshake {
  readonly listener: HandshakeListener;
  hello: Buffer | undefined;
}

/** MQTT over TLS on bare handles. Building two sockets, and collecting their garbage, would add a tenth to a join. */
export class TlsHandleTransport extends TcpHandleTransport implements TlsTransport, TlsEvents {
  proof = NO_PROOF;
  readonly #handle: TcpHandle;
  /** Until it is done. */
  #handshake: Handshake | undefined = undefined;
  /** From the beginning of the handshake to the end of the connection. */
  #tls: BareTls | undefined = undefined;

  constructor(handle: TcpHandle, context: TransportContext) {
    super(handle, context);
    this.#handle = handle;
  }

  override get scheme(): Scheme {
    return 'mqtts';
  }

  get tls(): TlsConnection | undefined {
    return this.#handshake === undefined ? this.#tls : undefined;
  }

  override get cipherSuite(): string | undefined {
    return this.tls?.getCipher().standardName;
  }

  override takeProof(): LoginProof {
    const { proof } = this;
    this.proof = NO_PROOF;
    return proof;
  }

  awaitHello(listener: HandshakeListener): void {
    this.#handshake = { listener, hello: undefined };
  }

  beginHandshake(server: Server): void {
    const handshake = this.#handshake as Handshake;
    const hello = handshake.hello as Buffer;
    handshake.hello = undefined;
    this.#tls = new BareTls(this.#handle, server, this);
    (internals as Internals).readInto(this.#tls.stream, this);
    this.#tls.receive(hello);
  }

  override read(bytes: Buffer, size: number): void {
    const handshake = this.#handshake;
    if (handshake === undefined) {
      // OpenSSL goes on with the records that it has, even if one of them has ended the connection.
      if (this.#tls !== undefined) this.listener?.received(bytes, size);
      return;
    }
    const rest = this.skipProxyHeader(bytes.subarray(0, size));
    if (rest.length === 0) return;
    handshake.hello = joined(handshake.hello, rest);
    handshake.listener.heard(handshake.hello);
  }

  override readEnded(code: string): void {
    const isInHandshake = this.#handshake !== undefined && this.#tls !== undefined;
    super.readEnded(isInHandshake && code === 'EOF' ? 'ECONNRESET' : code);
  }

  secured(): void {
    const [handshake, tls] = [this.#handshake, this.#tls];
    if (handshake === undefined || tls === undefined) return;
    this.#handshake = undefined;
    this.layer(tls.stream);
    handshake.listener.secured(tls);
  }

  renegotiated(): void {
    this.broken(RENEGOTIATION);
  }

  failed(error: Error): void {
    this.broken(explain(error, this.#handshake === undefined));
  }

  protected override writeNow(): number {
    return 0;
  }

  protected override release(): void {
    const tls = this.#tls;
    this.#handshake?.listener.closed();
    this.#handshake = this.#tls = undefined;
    super.release(() => tls?.free());
  }
}

/** In memory of its own. A slice of Node's pool would keep the whole pool for as long as the client waits. */
function joined(first: Buffer | undefined, second: Buffer): Buffer {
  const all = Buffer.allocUnsafeSlow((first?.length ?? 0) + second.length);
  second.copy(all, first?.copy(all));
  return all;
}
