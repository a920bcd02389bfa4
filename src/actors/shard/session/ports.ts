// What a session needs from the world. The shard provides it; nothing in this folder touches a socket or a thread.
import type { Message } from '../../../amqp/message.ts';
import type { Settings } from '../../../config/settings.ts';
import type { Failure } from '../../../hono/failure.ts';
import type { Assertion, DeviceRef, Identity, Tenant, Transport } from '../../../hono/model.ts';
import type { DeviceCommand, Subscription } from '../../../mailboxes/command.ts';
import type { Lane, Template } from '../../../mailboxes/network/send-window.ts';
import type { ConnectRequest } from '../../../mailboxes/registry.ts';
import type { Lookup } from '../../../mailboxes/registry-client.ts';
import type { Dialect } from '../../../mqtt/replies.ts';

/** One connection's byte stream. */
export interface Wire {
  /** The client is behind with reading. */
  readonly congested: boolean;
  readonly cipherSuite: string | undefined;
  /** The bytes are copied before this returns. */
  write(packet: Uint8Array): void;
  writePuback(packetId: number): void;
  setReading(reading: boolean): void;
  /** Sends what was written, then closes. */
  close(): void;
  tlsProof(): Pick<ConnectRequest, 'certificates' | 'serverName'>;
}

/** What a wire tells its session. */
export interface WireListener {
  /** The bytes are only valid during the call. */
  received(bytes: Buffer, size: number): void;
  /** The client will send no more, but may still be reading. */
  inputEnded(): void;
  uncongested(): void;
  broken(cause: Failure): void;
}

/** An accepted session, as its parts see it. */
export interface Conversation {
  /** Undefined for an unauthenticated client. */
  readonly identity: Identity | undefined;
  readonly clientId: string | undefined;
  readonly dialect: Dialect;
  readonly wire: Wire;
  readonly closed: boolean;
  /** Holds further input back until `proceed`. */
  wait(): void;
  proceed(): void;
  /** Takes no more input, and closes when every message so far has had its answer. */
  finish(cause: Failure): void;
  close(cause: Failure): void;
}

export interface Registry {
  /** Changes whenever an answer may have gone stale early. */
  readonly generation: number;
  tenant(tenantId: string): Lookup<Tenant>;
  assertion(device: DeviceRef): Lookup<Assertion>;
}

export interface Network {
  has(transport: Transport): boolean;
  lane(transport: Transport, address: string): Lane;
  compile(message: Message): Template;
}

/** Counts one tenant's messages of one kind. */
export interface Tally {
  count(result: Failure | undefined, elapsedMs: number, billedSize: number): void;
}

/** Reports that a gateway, or the device itself, acts for a device that has gateways. */
export interface Lookout {
  seen(now: number): void;
}

export interface LookoutPost {
  /** Undefined for a device that has no gateways. */
  of(device: DeviceRef, assertion: Assertion): Lookout | undefined;
  /** For a CONNECT or SUBSCRIBE, which often follows a stay at another instance: it is always reported. */
  arrived(device: DeviceRef, assertion: Assertion): void;
}

export interface Subscriber {
  deliver(subscription: Subscription, command: DeviceCommand): Promise<Failure | undefined>;
  superseded(subscription: Subscription): void;
}

export interface CommandDesk {
  open(device: DeviceRef, subscriber: Subscriber): Subscription;
  /** Resolves when commands can arrive. */
  announce(subscription: Subscription): Promise<Failure | undefined>;
  close(subscriptions: readonly Subscription[], silently: boolean): void;
}

export type SessionSettings = Pick<Settings, 'mqtt' | 'rules'>;
