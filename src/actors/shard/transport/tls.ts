import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { readKeyMaterial, watchKeyMaterial } from '../../../config/key-material.ts';
import type { KeyMaterial, SecureListener } from '../../../config/settings.ts';
import { type Failure, failure, messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import type { Transport } from '../session/ports.ts';
import type { TransportContext } from './base.ts';
import { StreamTransport } from './stream.ts';

const MAX_CHAIN_LENGTH = 8;

interface ServerIdentity {
  readonly certificate: X509Certificate;
  readonly context: SecureContext;
}

class TlsTransport extends StreamTransport<TLSSocket> {
  #proof: ReturnType<Transport['tlsProof']> | undefined = undefined;
  #secure = false;

  constructor(socket: TLSSocket, context: TransportContext, hasTrustStore: boolean) {
    super(socket, context);
    socket.once('secure', () => {
      this.#secure = true;
      // OpenSSL declines to renegotiate, but would answer each attempt. A socket that no tls.Server has made tells of
      // an attempt, as of any TLS error after the handshake, only by this event.
      socket.disableRenegotiation();
      socket.on('_tlsError', (error: NodeJS.ErrnoException) => this.onBroken(this.explain(error)));
      const leaf = socket.getPeerX509Certificate();
      const fault = leaf && faultIn(leaf, socket, hasTrustStore);
      this.#proof = { certificates: chainOf(leaf), serverName: socket.servername || undefined };
      if (fault) this.onBroken(failure('tls-handshake-failed', `the client certificate is not valid (${fault})`));
    });
  }

  override get cipherSuite(): string | undefined {
    return this.socket.getCipher()?.standardName;
  }

  /** Once: an idle connection should not keep its certificates. */
  override tlsProof(): ReturnType<Transport['tlsProof']> {
    const proof = this.#proof ?? super.tlsProof();
    this.#proof = undefined;
    return proof;
  }

  protected override explain(error: NodeJS.ErrnoException): Failure {
    if (error.code === 'ERR_TLS_RENEGOTIATION_DISABLED') return failure('tls-handshake-failed', error.code);
    if (this.#secure || !error.code?.startsWith('ERR_SSL')) return super.explain(error);
    return failure('tls-handshake-failed', error.code);
  }
}

function faultIn(leaf: X509Certificate, socket: TLSSocket, hasTrustStore: boolean): string | undefined {
  // `authorized` is only set on sockets that a tls.Server has made.
  const { ssl } = socket as unknown as { ssl: { verifyError(): NodeJS.ErrnoException | null } };
  if (hasTrustStore) return ssl.verifyError()?.code;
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

/** Makes TLS transports with the server's current certificates. Connections keep the one that they began with. */
export class TlsTerminator {
  readonly close: () => void;
  readonly #listener: SecureListener;
  readonly #sni: boolean;
  #identities: ServerIdentity[];

  constructor(listener: SecureListener, sni: boolean, log: Logger) {
    this.#listener = listener;
    this.#sni = sni;
    this.#identities = this.#load(readKeyMaterial(listener.keySource));
    const keep = (error: unknown): void => log.warn({ cause: messageOf(error) }, 'keeping the old server certificate');
    const renew = (material: readonly KeyMaterial[]): void => {
      try {
        this.#identities = this.#load(material);
        log.info('server certificate renewed');
      } catch (error) {
        keep(error);
      }
    };
    this.close = watchKeyMaterial(listener.keySource, renew, keep);
  }

  transport(socket: Socket, context: TransportContext): StreamTransport {
    const secured = new TLSSocket(socket, {
      isServer: true,
      secureContext: this.#identities[0]?.context,
      requestCert: true,
      rejectUnauthorized: false,
      SNICallback: this.#sni ? this.#chooseByName : undefined,
    });
    return new TlsTransport(secured, context, this.#listener.policy.ca !== undefined);
  }

  readonly #chooseByName = (name: string, done: (error: null, context?: SecureContext) => void): void => {
    const named = /^[\w.-]+$/.test(name) && this.#identities.find(({ certificate }) => certificate.checkHost(name));
    done(null, named ? named.context : undefined);
  };

  #load(material: readonly KeyMaterial[]): ServerIdentity[] {
    // No resumption: a resumed session has lost the intermediates that a client certificate may need.
    const options = {
      ...this.#listener.policy,
      secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
      // As in Java, any certificate in the trust store is an anchor, self-signed or not.
      allowPartialTrustChain: true,
      sessionIdContext: 'mooring',
    };
    return material.map((entry) => ({
      certificate: new X509Certificate(entry.cert),
      context: createSecureContext({ ...options, ...entry }),
    }));
  }
}
