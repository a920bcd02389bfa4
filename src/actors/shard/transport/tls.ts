import type { X509Certificate } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { type Failure, failure } from '../../../hono/failure.ts';
import type { Transport } from '../session/ports.ts';
import { StreamTransport } from './stream.ts';

const MAX_CHAIN_LENGTH = 8;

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

  secured(socket: TLSSocket, hasTrustStore: boolean): void {
    this.#secure = true;
    this.use(socket);
    // OpenSSL declines to renegotiate, but would answer each attempt. This makes the first one an error.
    socket.disableRenegotiation();
    const leaf = socket.getPeerX509Certificate();
    const fault = leaf && (hasTrustStore ? !socket.authorized && socket.authorizationError : dateFault(leaf));
    this.#proof = { certificates: chainOf(leaf), serverName: socket.servername || undefined };
    if (fault) this.onBroken(failure('tls-handshake-failed', `the client certificate is not valid (${fault})`));
  }

  protected override explain(error: NodeJS.ErrnoException): Failure {
    if (error.code === 'ERR_TLS_RENEGOTIATION_DISABLED') return failure('tls-handshake-failed', error.code);
    if (this.#secure || !error.code?.startsWith('ERR_SSL')) return super.explain(error);
    return failure('tls-handshake-failed', error.code);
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
