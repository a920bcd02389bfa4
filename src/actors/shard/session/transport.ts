// What a session needs from its connection. Nothing in this folder touches a socket.

import type { TLSSocket } from 'node:tls';
import type { Failure } from '../../../hono/failure.ts';
import type { ConnectRequest, Refusal } from '../../../mailboxes/registry.ts';
import type { Scheme } from '../../../mailboxes/shard.ts';

/** What a TLS handshake has shown. The two functions hear what has come of it. */
export interface LoginProof extends Pick<ConnectRequest, 'certificates' | 'serverName'> {
  /** Of the client's certificate. */
  readonly issuer?: string;
  admitted?(tenantId: string): void;
  refused?(): void;
}

/** What can be asked of a connection whose TLS handshake is done. */
export type TlsConnection = Pick<
  TLSSocket,
  'servername' | 'getCipher' | 'getProtocol' | 'isSessionReused' | 'getPeerX509Certificate'
> & {
  /** Why OpenSSL does not trust the client's certificate. */
  readonly authorizationError: Error | string | null | undefined;
};

/** One connection's byte stream. */
export interface Transport {
  /** The client is behind with reading. */
  readonly congested: boolean;
  /** Input has arrived that cannot be passed on until more of it has. */
  readonly holdsInput: boolean;
  /** The client's, with its port. */
  readonly address: string | undefined;
  readonly scheme: Scheme;
  readonly tls?: TlsConnection | undefined;
  readonly cipherSuite: string | undefined;
  /** The bytes are copied before this returns. */
  write(packet: Uint8Array): void;
  writePuback(packetId: number): void;
  setReading(reading: boolean): void;
  /** Sends what was written, then closes. */
  close(): void;
  /** Closes at once. */
  destroy(): void;
  /** Once: an idle connection should not keep its certificates. */
  takeProof(): LoginProof;
  /** The CONNECT has been accepted. */
  opened(keepAliveSeconds: number): void;
}

/** What a transport tells its session. */
export interface TransportListener {
  /** The bytes are only valid during the call. */
  received(bytes: Buffer, size: number): void;
  /** The client will send no more, but may still be reading. */
  inputEnded(): void;
  /** Input has arrived, and the transport holds it or has ceased to. */
  inputMoved(): void;
  /** The client has fallen behind with reading, or has read some of what it is behind with. */
  outputMoved(): void;
  uncongested(): void;
  /** The client has broken the rules of the transport, which still works. */
  finish(cause: Failure): void;
  broken(cause: Refusal): void;
}
