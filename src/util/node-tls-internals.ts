// The part of node-internals.ts that is for TLS, which only a shard with a TLS port loads.
import type { X509Certificate } from 'node:crypto';
import { type CipherNameAndProtocol, type Server, TLSSocket } from 'node:tls';
import { internals, type StreamHandle, type TcpHandle } from './node-internals.ts';

/** Node aborts the process if `wrap` gets other arguments than it expects, which no probe can find out safely. */
const KNOWN_MAJOR = '26';

/** What a `TLSSocket` wraps: OpenSSL's connection, on top of a TCP handle. */
interface TlsHandle extends StreamHandle {
  onhandshakestart?: () => void;
  onhandshakedone?: () => void;
  onerror?: (error: Error) => void;
  setVerifyMode(requestCert: boolean, rejectUnauthorized: boolean): void;
  receive(bytes: Buffer): void;
  destroySSL(): void;
  verifyError(): NodeJS.ErrnoException | null;
  getServername(): string | false;
  getCipher(): CipherNameAndProtocol;
  getProtocol(): string | null;
  isSessionReused(): boolean;
}

interface TlsBinding {
  readonly TLSWrap: { readonly prototype: object };
  wrap(handle: TcpHandle, context: object, isServer: true, isWriting: false): TlsHandle;
}

interface ServerInternals {
  readonly requestCert: boolean;
  readonly _sharedCreds: { readonly context: { setAllowPartialTrustChain?(): void } };
}

export interface TlsEvents {
  secured(): void;
  /** The client has begun another handshake. */
  renegotiated(): void;
  failed(error: Error): void;
}

const METHODS = [
  'useUserBuffer',
  'setVerifyMode',
  'receive',
  'destroySSL',
  'verifyError',
  'getServername',
  'getCipher',
  'getProtocol',
  'isSessionReused',
] satisfies (keyof TlsHandle)[];

function load(): TlsBinding | undefined {
  if (internals === undefined || !process.versions.node.startsWith(`${KNOWN_MAJOR}.`)) return undefined;
  try {
    const tls = (process as unknown as { binding(name: string): TlsBinding }).binding('tls_wrap');
    return METHODS.every((name) => name in tls.TLSWrap.prototype) ? tls : undefined;
  } catch {
    return undefined;
  }
}

const binding = load();

/** Node's own TLS for one connection, without the two sockets and their streams. It answers as a `TLSSocket` does. */
export class BareTls {
  static readonly isAvailable = binding !== undefined;

  /** By this name, `TLSSocket`'s methods find it. */
  readonly _handle: TlsHandle;

  /** From now on, what the TCP handle reads goes here. */
  constructor(tcp: TcpHandle, server: Server, events: TlsEvents) {
    const { requestCert, _sharedCreds } = server as unknown as ServerInternals;
    const handle = (binding as TlsBinding).wrap(tcp, _sharedCreds.context, true, false);
    if (requestCert) handle.setVerifyMode(true, false);
    handle.onerror = (error) => events.failed(error);
    handle.onhandshakedone = () => {
      handle.onhandshakedone = undefined;
      handle.onhandshakestart = () => events.renegotiated();
      events.secured();
    };
    this._handle = handle;
  }

  /** The cleartext. It takes one write at a time. */
  get stream(): StreamHandle {
    return this._handle;
  }

  get servername(): string | false {
    return this._handle.getServername();
  }

  get authorizationError(): string | undefined {
    return this._handle.verifyError()?.code;
  }

  getCipher(): CipherNameAndProtocol {
    return this._handle.getCipher();
  }

  getProtocol(): string | null {
    return this._handle.getProtocol();
  }

  isSessionReused(): boolean {
    return this._handle.isSessionReused();
  }

  getPeerX509Certificate(): X509Certificate | undefined {
    return TLSSocket.prototype.getPeerX509Certificate.call(this);
  }

  /** For what was read before. The bytes are copied. */
  receive(bytes: Buffer): void {
    this._handle.receive(bytes);
  }

  /** Once the TCP handle has closed. */
  free(): void {
    this._handle.destroySSL();
  }
}

/** A TLS server does not pass this option of its context on. Without it, only self-signed CAs are anchors. */
export function allowPartialTrustChain(server: Server): void {
  (server as unknown as Partial<ServerInternals>)._sharedCreds?.context?.setAllowPartialTrustChain?.();
}
