import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { TLSSocket, type TLSSocketOptions } from 'node:tls';
import { type Failure, failure } from '../../../hono/failure.ts';
import { type HandleReader, type Internals, internals } from '../../../runtime/node-internals.ts';
import type { Transport } from '../session/ports.ts';
import type { TransportContext } from './base.ts';
import { StreamTransport } from './stream.ts';

const MAX_CHAIN_LENGTH = 8;
/** The most that one TLS record holds. */
const plaintext = Buffer.allocUnsafeSlow(16 * 1024);

/** A TLS connection. `secured` is called when its handshake is done. */
export class TlsTransport extends StreamTransport {
  #proof: ReturnType<Transport['tlsProof']> | undefined = undefined;
  #secure = false;

  override get cipherSuite(): string | undefined {
    return this.#secure ? (this.socket as TLSSocket).getCipher()?.standardName : undefined;
  }

  /** Once: an idle connection should not keep its certificates. */
  override tlsProof(): ReturnType<Transport['tlsProof']> {
    const proof = this.#proof ?? super.tlsProof();
    this.#proof = undefined;
    return proof;
  }

  /** `verifyError` is OpenSSL's verdict on the client's certificate, and null if the listener has no trust store. */
  secured(socket: TLSSocket, verifyError: string | undefined | null): void {
    this.#secure = true;
    if (socket !== this.socket) this.use(socket);
    // OpenSSL declines to renegotiate, but would answer each attempt. This makes the first one an error.
    socket.disableRenegotiation();
    const leaf = socket.getPeerX509Certificate();
    const fault = leaf && (verifyError === null ? dateFault(leaf) : verifyError);
    this.#proof = { certificates: chainOf(leaf), serverName: socket.servername || undefined };
    if (fault) this.onBroken(failure('tls-handshake-failed', `the client certificate is not valid (${fault})`));
  }

  protected override explain(error: NodeJS.ErrnoException): Failure {
    if (error.code === 'ERR_TLS_RENEGOTIATION_DISABLED') return failure('tls-handshake-failed', error.code);
    if (this.#secure || !error.code?.startsWith('ERR_SSL')) return super.explain(error);
    return failure('tls-handshake-failed', error.code);
  }
}

/** Reads the socket itself and hands OpenSSL small pieces, which saves about 8 KB for each connection. */
export class FedTlsTransport extends TlsTransport implements HandleReader {
  constructor(raw: Socket, context: TransportContext, options: TLSSocketOptions, hasTrustStore: boolean) {
    super(raw, context);
    const node = internals as Internals;
    const callback = (size: number): void => this.listener?.received(plaintext, size);
    const socket = new TLSSocket(raw, {
      ...options,
      isServer: true,
      onread: { buffer: plaintext, callback },
    } as object);
    node.readEncrypted(socket, this);
    node.onTlsError(socket, (error) => this.failed(error));
    this.use(socket);
    socket.once('secure', () => this.secured(socket, hasTrustStore ? node.verifyError(socket) : null));
  }

  read(bytes: Buffer, size: number): void {
    internals?.feedTls(this.socket as TLSSocket, bytes, size);
  }
}

function dateFault(leaf: X509Certificate): string | undefined {
  const now = new Date();
  return now < leaf.validFromDate || now > leaf.validToDate ? 'out of date' : undefined;
}

function chainOf(leaf: X509Certificate | undefined): Uint8Array[] {
  const chain: Uint8Array[] = [];
  for (let link = leaf; link && chain.length < MAX_CHAIN_LENGTH; link = link.issuerCertificate) {
    chain.push(new Uint8Array(link.raw));
  }
  return chain;
}
