import { X509Certificate } from 'node:crypto';
import type { Server } from 'node:tls';
import type { SecureListener } from '../../../config/settings.ts';
import { failure } from '../../../hono/failure.ts';
import { parseCertificate } from '../../../hono/x509/certificate.ts';
import { type Accepted, socketOf } from '../../../mailboxes/shard.ts';
import type { ActorContext } from '../../../runtime/actor.ts';
import { certificateFromDer } from '../../../util/der-certificate.ts';
import { BareTls } from '../../../util/node-tls-internals.ts';
import { type Turn, TurnQueue } from '../../../util/turn-queue.ts';
import { PendingLimits } from '../session/connect/pending-limits.ts';
import type { TlsConnection } from '../session/transport.ts';
import type { TransportContext } from './base.ts';
import { chainOf, leadsToAnchor } from './client-chain.ts';
import { hasFirstRecord, isFromBrowser, serverNameIn } from './client-hello.ts';
import { Resumption } from './resumption.ts';
import type { NextLayer } from './stream.ts';
import { TlsHandleTransport } from './tls-handle.ts';
import { TlsServers } from './tls-servers.ts';
import { TlsStreamTransport } from './tls-stream.ts';
import type { TlsTransport } from './tls-transport.ts';

/** On a cellular line, a handshake may need so long. */
const HANDSHAKE_MS = 3000;
/** A client that waits for its turn has sent a ClientHello, and no more. */
const MAX_WAITING_BYTES = 20 * 1024;
const TOO_LARGE = failure('tls-handshake-failed', 'the ClientHello is too large');
const TOO_SLOW = failure('too-many-pending-connections', 'its TLS handshake was unfinished while others waited');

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

  constructor(listener: SecureListener, { settings, counters, instanceId, files, log }: ActorContext) {
    const { sni, ticketLifetimeMs } = settings.mqtt;
    this.#servers = new TlsServers(listener, files, log);
    this.#resumption = ticketLifetimeMs > 0 ? new Resumption(counters.ticketKeys, instanceId) : undefined;
    this.#ticketLifetimeMs = ticketLifetimeMs;
    const limits = new PendingLimits({ settings, counters });
    this.#queue = new TurnQueue(() => limits.handshakes, HANDSHAKE_MS);
    this.#sni = sni;
    this.#anchors = listener.policy.ca?.map((pem) => new X509Certificate(pem));
    this.#isLevelLowered = listener.policy.isLevelLowered;
  }

  /** `next` puts the layers above TLS in place, if the connection is a stream. */
  open(accepted: Accepted, context: TransportContext, next: NextLayer): TlsTransport {
    const transport =
      'handle' in accepted && accepted.scheme === 'mqtts' && BareTls.isAvailable
        ? new TlsHandleTransport(accepted.handle, context)
        : new TlsStreamTransport(socketOf(accepted), accepted.scheme, context, next);
    this.#awaitHandshake(transport);
    return transport;
  }

  close(): void {
    this.#servers.close();
    this.#resumption?.close();
  }

  /**
   * TLS starts only once the first bytes are here. Node then sizes the connection's input buffer for those, where it
   * would otherwise take 64 KB, and a socket that stays silent costs no TLS state at all.
   */
  #awaitHandshake(transport: TlsTransport): void {
    const isWebSocket = transport.scheme === 'wss';
    /** Until the handshake begins. */
    let hello: Buffer | undefined;
    const turn: Turn = {
      start: () => {
        const server = this.#serverFor(hello as Buffer, transport, isWebSocket);
        hello = undefined;
        transport.beginHandshake(server);
      },
      evict: () => transport.broken(TOO_SLOW),
    };
    transport.awaitHello({
      heard: (bytes) => {
        hello = bytes;
        if (!(this.#sni || isWebSocket) || hasFirstRecord(bytes)) this.#queue.add(turn);
        if (hello !== undefined && bytes.length > MAX_WAITING_BYTES) transport.broken(TOO_LARGE);
      },
      secured: (tls) => {
        this.#queue.remove(turn);
        return this.#takeOver(tls, transport);
      },
      closed: () => this.#queue.remove(turn),
    });
  }

  #serverFor(hello: Buffer, transport: TlsTransport, isWebSocket: boolean): Server {
    const keys = this.#resumption?.mayResume(hostOf(transport)) ? this.#resumption.keys : undefined;
    const tickets = keys && { keys, lifetimeMs: this.#ticketLifetimeMs };
    const name = this.#sni ? serverNameIn(hello) : undefined;
    // Chromium gives a WebSocket up if it is asked for a certificate.
    const requestCert = !(isWebSocket && isFromBrowser(hello));
    return this.#servers.serverFor({ name, tickets, requestCert });
  }

  /** False if the client's certificate ends the connection. */
  #takeOver(socket: TlsConnection, transport: TlsTransport): boolean {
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
  #faultOf(socket: TlsConnection, certificates: readonly Uint8Array[]): string | undefined {
    if (this.#anchors === undefined) return undefined;
    const { authorizationError } = socket;
    if (authorizationError) return String(authorizationError);
    if (!this.#isLevelLowered && !socket.isSessionReused()) return undefined;
    const chain = certificates.map(certificateFromDer);
    return leadsToAnchor(chain, this.#anchors) ? undefined : 'its path has a weak key or is out of date';
  }
}

function hostOf({ address = '' }: TlsTransport): string {
  return address.slice(0, address.lastIndexOf(':'));
}
