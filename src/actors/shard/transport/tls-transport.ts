import type { Server } from 'node:tls';
import type { LoginProof, TlsConnection } from '../session/transport.ts';
import type { BaseTransport } from './base.ts';

/** Hears how far a connection has come, until its handshake is done. */
export interface HandshakeListener {
  /** All that the client has sent so far, each time that it grows before the handshake begins. */
  readonly heard: (hello: Buffer) => void;
  /** False if the connection has been ended. */
  readonly secured: (tls: TlsConnection) => boolean;
  readonly closed: () => void;
}

/** A connection to a TLS port. It is a bare handle where Node allows that, and otherwise a stream. */
export interface TlsTransport extends BaseTransport {
  proof: LoginProof;
  awaitHello(listener: HandshakeListener): void;
  beginHandshake(server: Server): void;
}
