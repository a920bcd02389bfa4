import { constants, X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import {
  createSecureContext,
  createServer,
  type SecureContext,
  type SecureContextOptions,
  type Server,
  type TLSSocket,
} from 'node:tls';
import { readKeyMaterial, watchKeyMaterial } from '../../../config/key-material.ts';
import type { KeyMaterial, SecureListener } from '../../../config/settings.ts';
import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { internals } from '../../../runtime/node-internals.ts';
import type { TransportContext } from './base.ts';
import { FedTlsTransport, TlsTransport } from './tls.ts';

/** The session has its own deadline for the CONNECT, which covers the handshake. */
const NO_HANDSHAKE_TIMEOUT = 2 ** 31 - 1;

interface ServerIdentity {
  readonly certificate: X509Certificate;
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
}

/** Makes TLS transports with the server's current certificates. Connections keep the one that they began with. */
export class TlsTerminator {
  readonly close: () => void;
  readonly #listener: SecureListener;
  readonly #sni: boolean;
  #identities: ServerIdentity[];
  /** Only used without Node's internals. It listens on no port, and is given each socket. */
  #server: Server | undefined;
  readonly #handshakes = new Map<string, TlsTransport>();

  constructor(listener: SecureListener, sni: boolean, log: Logger) {
    this.#listener = listener;
    this.#sni = sni;
    this.#identities = this.#load(readKeyMaterial(listener.keySource));
    const keep = (error: unknown): void => log.warn({ cause: messageOf(error) }, 'keeping the old server certificate');
    const renew = (material: readonly KeyMaterial[]): void => {
      try {
        this.#identities = this.#load(material);
        this.#server = undefined;
        log.info('server certificate renewed');
      } catch (error) {
        keep(error);
      }
    };
    this.close = watchKeyMaterial(listener.keySource, renew, keep);
  }

  transport(socket: Socket, context: TransportContext): TlsTransport {
    if (internals === undefined) return this.#throughServer(socket, context);
    const options = { ...this.#socketOptions, secureContext: this.#identities[0]?.context };
    return new FedTlsTransport(socket, context, options, this.#hasTrustStore);
  }

  get #hasTrustStore(): boolean {
    return this.#listener.policy.ca !== undefined;
  }

  get #socketOptions(): object {
    return { requestCert: true, rejectUnauthorized: false, SNICallback: this.#sni ? this.#chooseByName : undefined };
  }

  #throughServer(socket: Socket, context: TransportContext): TlsTransport {
    const transport = new TlsTransport(socket, context);
    const ends = endsOf(socket);
    this.#handshakes.set(ends, transport);
    socket.once('close', () => {
      if (this.#handshakes.get(ends) === transport) this.#handshakes.delete(ends);
      transport.closed();
    });
    this.#server ??= this.#createServer();
    this.#server.emit('connection', socket);
    return transport;
  }

  #createServer(): Server {
    const handshakeOf = (socket: Socket): TlsTransport | undefined => this.#handshakes.get(endsOf(socket));
    const options = { ...this.#identities[0]?.options, ...this.#socketOptions, handshakeTimeout: NO_HANDSHAKE_TIMEOUT };
    return createServer(options)
      .on('tlsClientError', (error, socket) => handshakeOf(socket)?.failed(error))
      .on('secureConnection', (socket: TLSSocket) => {
        const verifyError = socket.authorized ? undefined : String(socket.authorizationError);
        const transport = handshakeOf(socket);
        if (transport === undefined) socket.destroy();
        else transport.secured(socket, this.#hasTrustStore ? verifyError : null);
      });
  }

  readonly #chooseByName = (name: string, done: (error: null, context?: SecureContext) => void): void => {
    const named = /^[\w.-]+$/.test(name) && this.#identities.find(({ certificate }) => certificate.checkHost(name));
    done(null, named ? named.context : undefined);
  };

  #load(material: readonly KeyMaterial[]): ServerIdentity[] {
    return material.map((entry) => {
      const options = {
        ...this.#listener.policy,
        ...entry,
        // No resumption: a resumed session has lost the intermediates that a client certificate may need.
        secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
        // As in Java, any certificate in the trust store is an anchor, self-signed or not.
        allowPartialTrustChain: true,
        sessionIdContext: 'mooring',
      };
      return { certificate: new X509Certificate(entry.cert), options, context: createSecureContext(options) };
    });
  }
}

/** A server tells of a TLS socket, and not of the one beneath it. The two have the same ends. */
function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}
