// What a session needs from the world. The shard provides it; nothing in this folder touches a socket or a thread.

import type { TLSSocket } from 'node:tls';
import type { Settings } from '../../../config/settings.ts';
import type { Failure } from '../../../hono/failure.ts';
import type { DownstreamMessage } from '../../../hono/messages.ts';
import type { Identity, NetworkType } from '../../../hono/model.ts';
import type { TraceContext } from '../../../hono/trace-context.ts';
import type { SendWindow } from '../../../mailboxes/network/send-window.ts';
import type { ConnectRequest, Refusal } from '../../../mailboxes/registry.ts';
import type { Scheme } from '../../../mailboxes/shard.ts';
import type { Capabilities } from '../../../mqtt/replies.ts';
import type { ByteTemplate } from '../../../util/byte-template.ts';
import type { ShardTraces } from '../inspection/live-trace/live-traces.ts';
import type { ClientPermissions } from '../permissions/client-permissions.ts';

/** What a TLS handshake has shown. The two functions hear what has come of it. */
export interface LoginProof extends Pick<ConnectRequest, 'certificates' | 'serverName'> {
  /** Of the client's certificate. */
  readonly issuer?: string;
  admitted?(tenantId: string): void;
  refused?(): void;
}

/** Why a connection ends, or a message or filter is refused. */
export interface Cause extends Refusal {
  /** The topic or filter at fault, as the client sent it. */
  readonly topic?: string | undefined;
}

/** One connection's byte stream. */
export interface Transport {
  /** The client is behind with reading. */
  readonly congested: boolean;
  /** Input has arrived that cannot be passed on until more of it has. */
  readonly holdsInput: boolean;
  /** The client's, with its port. */
  readonly address: string | undefined;
  readonly scheme: Scheme;
  readonly tls?: TLSSocket | undefined;
  readonly cipherSuite: string | undefined;
  /** The bytes are copied before this returns. */
  write(packet: Uint8Array): void;
  writePuback(packetId: number): void;
  setReading(reading: boolean): void;
  /** Sends what was written, then closes. */
  close(): void;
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

/** An accepted session, as its parts see it. */
export interface OpenSession {
  readonly id: number;
  /** Undefined for an unauthenticated client. */
  readonly identity: Identity | undefined;
  readonly clientId: string | undefined;
  readonly permissions: ClientPermissions;
  readonly capabilities: Capabilities;
  readonly transport: Transport;
  readonly closed: boolean;
  /** The host's. */
  readonly traces: ShardTraces | undefined;
  /** Holds further input back until `proceed`. */
  wait(): void;
  proceed(): void;
  /** Takes no more input, and closes when every message so far has had its answer. */
  finish(cause: Cause): void;
  close(cause: Cause): void;
  /** A message or filter was refused, and the connection stays. */
  refused(cause: Cause): void;
}

export interface NetworkPort {
  has(networkType: NetworkType): boolean;
  window(networkType: NetworkType, address: string): SendWindow;
  compile(networkType: NetworkType, message: DownstreamMessage, trace?: TraceContext): ByteTemplate;
}

/** Counts one tenant's messages of one kind. */
export interface MessageCounter {
  count(result: Failure | undefined, elapsedMs: number, billedSize: number): void;
}

export type SessionSettings = Pick<Settings, 'mqtt' | 'dialect'>;
