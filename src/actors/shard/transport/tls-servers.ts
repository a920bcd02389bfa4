import { constants, X509Certificate } from 'node:crypto';
import type { Server } from 'node:tls';
import type { KeptFiles } from '../../../config/kept-files.ts';
import { oneOfEachKeyType, watchKeyMaterial } from '../../../config/key-material.ts';
import type { KeyMaterial, SecureListener } from '../../../config/settings.ts';
import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { createTrustingServer } from './trust-store.ts';

/** The session has its own deadline for the CONNECT, which covers the handshake. */
const NO_HANDSHAKE_TIMEOUT = 2 ** 31 - 1;

interface ServerIdentity extends KeyMaterial {
  readonly certificate: X509Certificate;
}

export interface ServerChoice {
  /** The host name to find certificates for. */
  readonly name: string | undefined;
  /** Undefined for a server that resumes no session. */
  readonly tickets: { readonly keys: Buffer; readonly lifetimeMs: number } | undefined;
  readonly requestCert: boolean;
}

/**
 * The servers that are given sockets, with the current certificates. They listen on no port. There is one for each
 * choice of certificates, because Node's own choice by name can switch to one key only, and not to an RSA and an EC key.
 */
export class TlsServers {
  readonly close: () => void;
  readonly #listener: SecureListener;
  readonly #servers = new Map<string, { readonly server: Server; readonly keys: Buffer | undefined }>();
  #identities: ServerIdentity[];

  constructor(listener: SecureListener, files: KeptFiles, log: Logger) {
    this.#listener = listener;
    const renew = (material: readonly KeyMaterial[]): void => {
      this.#identities = identitiesOf(material);
      this.#servers.clear();
      log.info('server certificate renewed');
    };
    const keep = (error: unknown): void => log.warn({ cause: messageOf(error) }, 'keeping the old server certificate');
    const { material, stop } = watchKeyMaterial(listener.keySource, files, renew, keep);
    this.#identities = identitiesOf(material);
    this.close = stop;
  }

  serverFor(choice: ServerChoice): Server {
    const { name, tickets, requestCert } = choice;
    const isHostName = name !== undefined && /^[\w.-]+$/.test(name);
    const named = this.#identities.filter(({ certificate }) => isHostName && certificate.checkHost(name));
    const key = [
      tickets === undefined,
      requestCert,
      ...named.map((identity) => this.#identities.indexOf(identity)),
    ].join();
    const known = this.#servers.get(key);
    if (known !== undefined && known.keys === tickets?.keys) return known.server;
    const server = this.#create(named.length > 0 ? named : this.#identities, choice);
    this.#servers.set(key, { server, keys: tickets?.keys });
    return server;
  }

  #create(identities: readonly ServerIdentity[], { tickets, requestCert }: ServerChoice): Server {
    const { policy } = this.#listener;
    const options = {
      ...policy,
      ...oneOfEachKeyType(identities),
      requestCert,
      rejectUnauthorized: false,
      handshakeTimeout: NO_HANDSHAKE_TIMEOUT,
      // OpenSSL then declines to renegotiate, but would answer each attempt. The transports end the first one.
      secureOptions: constants.SSL_OP_NO_RENEGOTIATION | (tickets ? 0 : constants.SSL_OP_NO_TICKET),
      sessionIdContext: 'mooring',
      ticketKeys: tickets?.keys,
      sessionTimeout: tickets && Math.ceil(tickets.lifetimeMs / 1000),
    };
    return createTrustingServer(options, policy.ca);
  }
}

function identitiesOf(material: readonly KeyMaterial[]): ServerIdentity[] {
  return material.map((entry) => ({ ...entry, certificate: new X509Certificate(entry.cert) }));
}
