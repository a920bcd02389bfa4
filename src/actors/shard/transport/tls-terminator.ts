import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Server, TLSSocket } from 'node:tls';
import type { SecureListener } from '../../../config/settings.ts';
import { failure } from '../../../hono/failure.ts';
import { parseCertificate } from '../../../hono/x509/certificate.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { certificateFromDer } from '../../../util/der-certificate.ts';
import { type Turn, TurnQueue } from '../../../util/turn-queue.ts';
import { PendingLimits } from '../session/connect/pending-limits.ts';
import { chainOf, leadsToAnchor } from './client-chain.ts';
import { hasFirstRecord, isFromBrowser, serverNameIn } from './client-hello.ts';
import { Resumption } from './resumption.ts';
import type { StreamTransport } from './stream.ts';
import { TlsServers } from './tls-servers.ts';

/** On a cellular line, a handshake may need so long. */
const HANDSHAKE_MS = 3000;
/** A client that waits for its turn has sent a ClientHello, and no more. */
const MAX_WAITING_BYTES = 20 * 1024;
const TOO_LARGE = failure('tls-handshake-failed', 'the ClientHello is too large');
const TOO_SLOW = failure('too-many-pending-connections', 'its TLS handshake was unfinished while others waited');

interface Handshake {
  readonly transport: StreamTransport;
  secured(socket: TLSSocket): void;
}

/** Makes the TLS handshakes of one shard. */
export class TlsTerminator {
  readonly #servers: TlsServers;
  readonly #resumption: Resumption | undefined;
  readonly #ticketLifetimeMs: number;
  readonly #sni: boolean;
  readonly #anchors: readonly X509Certificate[] | undefined;
  readonly #isLevelLowered: boolean;
  /** A handshake takes far more memory than a socket that waits for one. */
  readonly #queue: TurnQueue;
  readonly #handshakes = new Map<string, Handshake>();

  constructor(listener: SecureListener, { settings, counters, instanceId, files, log }: ActorContext) {
    const { sni, ticketLifetimeMs } = settings.mqtt;
    this.#servers = new TlsServers(listener, files, log, (server) => this.#listenTo(server));
    this.#resumption = ticketLifetimeMs > 0 ? new Resumption(counters.ticketKeys, instanceId) : undefined;
    this.#ticketLifetimeMs = ticketLifetimeMs;
    const limits = new PendingLimits({ settings, counters });
    this.#queue = new TurnQueue(() => limits.handshakes, HANDSHAKE_MS);
    this.#sni = sni;
    this.#anchors = listener.policy.ca?.map((pem) => new X509Certificate(pem));
    this.#isLevelLowered = listener.policy.isLevelLowered;
  }

  /**
   * TLS starts only once the first bytes are here. Node then sizes the connection's input buffer for those, where it
   * would otherwise take 64 KB, and a socket that stays silent costs no TLS state at all.
   */
  accept(socket: Socket, transport: StreamTransport, isWebSocket: boolean, next: (secured: TLSSocket) => void): void {
    const ends = endsOf(socket);
    const forget = (): void => {
      this.#queue.remove(turn);
      if (this.#handshakes.get(ends)?.transport === transport) this.#handshakes.delete(ends);
    };
    const secured = (tls: TLSSocket): void => {
      forget();
      socket.off('close', forget);
      tls.allowHalfOpen = true;
      if (this.#takeOver(tls, transport)) next(tls);
    };
    const turn: Turn = {
      start: () => {
        this.#handshakes.set(ends, { transport, secured });
        // Nobody hears of a client that leaves during its handshake, unless Node closes our side too.
        socket.allowHalfOpen = false;
        this.#serverFor(stopPeeking(), transport, isWebSocket).emit('connection', socket);
      },
      evict: () => transport.broken(TOO_SLOW),
    };
    socket.once('close', forget);
    const stopPeeking = transport.peek((bytes) => {
      if (!(this.#sni || isWebSocket) || hasFirstRecord(bytes)) this.#queue.add(turn);
      if (bytes.length > MAX_WAITING_BYTES && !this.#handshakes.has(ends)) transport.broken(TOO_LARGE);
    });
  }

  close(): void {
    this.#servers.close();
    this.#resumption?.close();
  }

  #serverFor(hello: Buffer, transport: StreamTransport, isWebSocket: boolean): Server {
    const keys = this.#resumption?.mayResume(hostOf(transport)) ? this.#resumption.keys : undefined;
    const tickets = keys && { keys, lifetimeMs: this.#ticketLifetimeMs };
    const name = this.#sni ? serverNameIn(hello) : undefined;
    // Chromium gives a WebSocket up if it is asked for a certificate.
    const requestCert = !(isWebSocket && isFromBrowser(hello));
    return this.#servers.serverFor({ name, tickets, requestCert });
  }

  #listenTo(server: Server): void {
    server.on('tlsClientError', (error, socket) => this.#handshakes.get(endsOf(socket))?.transport.failed(error));
    server.on('secureConnection', (socket: TLSSocket) => {
      const handshake = this.#handshakes.get(endsOf(socket));
      if (handshake === undefined) socket.destroy();
      else handshake.secured(socket);
    });
  }

  /** False if the client's certificate ends the connection. */
  #takeOver(socket: TLSSocket, transport: StreamTransport): boolean {
    transport.tls = socket;
    transport.layer(socket);
    // OpenSSL declines to renegotiate, but would answer each attempt. This makes the first one an error.
    socket.disableRenegotiation();
    const serverName = socket.servername || undefined;
    const leaf = socket.getPeerX509Certificate();
    transport.proof = { certificates: [], serverName };
    if (leaf === undefined) return true;

    const resumption = this.#resumption;
    const isResumed = socket.isSessionReused();
    const kept = isResumed ? resumption?.intermediatesOf(leaf.raw) : undefined;
    const certificates = [...chainOf(leaf).map(({ raw }) => new Uint8Array(raw)), ...(kept ?? [])];
    const refused = (): void => {
      if (isResumed && kept === undefined) resumption?.demandFullHandshakes(hostOf(transport));
    };
    const fault = this.#faultOf(socket, certificates);
    if (fault !== undefined) {
      refused();
      const cause = failure('tls-handshake-failed', `the client certificate is not valid (${fault})`);
      transport.broken({ ...cause, subject: parseCertificate(leaf.raw)?.subject });
      return false;
    }
    resumption?.remember(certificates, '');
    const admitted = (tenantId: string): void => resumption?.remember(certificates, tenantId);
    transport.proof = { certificates, serverName, issuer: leaf.issuer, admitted, refused };
    return true;
  }

  /** The trust store's verdict. All else is left to the login, where a password may stand in. */
  #faultOf(socket: TLSSocket, certificates: readonly Uint8Array[]): string | undefined {
    if (this.#anchors === undefined) return undefined;
    if (!socket.authorized) return String(socket.authorizationError);
    if (!this.#isLevelLowered && !socket.isSessionReused()) return undefined;
    const chain = certificates.map(certificateFromDer);
    return leadsToAnchor(chain, this.#anchors) ? undefined : 'its path has a weak key or is out of date';
  }
}

/** A server tells of a TLS socket, and not of the one beneath it. The two have the same ends. */
function endsOf({ remoteAddress, remotePort, localAddress, localPort }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress} ${localPort}`;
}

function hostOf({ address = '' }: StreamTransport): string {
  return address.slice(0, address.lastIndexOf(':'));
}
