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
import type { TransportContext } from './base.ts';
import { TlsTransport } from './tls.ts';

/** The session has its own deadline for the CONNECT, which covers the handshake. */
const NO_HANDSHAKE_TIMEOUT = 2 ** 31 - 1;

/** OpenSSL's trust settings that say "for clientAuth", in DER. */
const CLIENT_AUTH_TRUST = Buffer.from('300c300a06082b06010505070302', 'hex');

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
  /** It listens on no port, and is given each socket. */
  #server: Server | undefined;
  readonly #handshakes = new Map<string, { readonly transport: TlsTransport; done(): void }>();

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

  /**
   * TLS starts only once the first bytes are here. Node then sizes the connection's input buffer for those, where it
   * would otherwise take 64 KB, and a socket that stays silent costs no TLS state at all.
   */
  transport(socket: Socket, context: TransportContext): TlsTransport {
    const transport = new TlsTransport(socket, context);
    const hangUp = (): void => transport.readEnded('EOF');
    socket.on('error', (error) => transport.failed(error)).once('end', hangUp);
    socket.once('data', (first) => {
      socket.off('end', hangUp).pause().unshift(first);
      this.#startHandshake(socket, transport);
    });
    socket.resume();
    return transport;
  }

  #startHandshake(socket: Socket, transport: TlsTransport): void {
    const ends = endsOf(socket);
    const closed = (): void => {
      if (this.#handshakes.get(ends)?.transport === transport) this.#handshakes.delete(ends);
      transport.closed();
    };
    socket.once('close', closed);
    this.#handshakes.set(ends, { transport, done: () => socket.off('close', closed) });
    this.#server ??= this.#createServer();
    this.#server.emit('connection', socket);
  }

  #createServer(): Server {
    const options = {
      ...this.#identities[0]?.options,
      requestCert: true,
      rejectUnauthorized: false,
      SNICallback: this.#sni ? this.#chooseByName : undefined,
      handshakeTimeout: NO_HANDSHAKE_TIMEOUT,
    };
    return createServer(options)
      .on('tlsClientError', (error, socket) => this.#handshakes.get(endsOf(socket))?.transport.failed(error))
      .on('secureConnection', (socket: TLSSocket) => {
        const ends = endsOf(socket);
        const handshake = this.#handshakes.get(ends);
        this.#handshakes.delete(ends);
        handshake?.done();
        if (handshake === undefined) socket.destroy();
        else handshake.transport.secured(socket, this.#listener.policy.ca !== undefined);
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
        ca: this.#listener.policy.ca?.map(trustedForClients),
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

/** As in Java, any certificate in the trust store is an anchor. OpenSSL wants to be told, unless it is self-signed. */
function trustedForClients(pem: string): string {
  const lines = Buffer.concat([new X509Certificate(pem).raw, CLIENT_AUTH_TRUST])
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN TRUSTED CERTIFICATE-----\n${lines}-----END TRUSTED CERTIFICATE-----\n`;
}
