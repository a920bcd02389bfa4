import type { Failure } from '../hono/failure.ts';
import { deviceKey } from '../hono/identity.ts';
import type { Assertion, DeviceId, DeviceRef } from '../hono/model.ts';
import type { TraceContext } from '../hono/trace-context.ts';
import type { SpanHandle } from '../tracing/span.ts';
import type { Eventually } from '../util/eventually.ts';

/**
 * One connection's wish for the commands of one id. `gatewayId` is set only if a gateway named another device;
 * a gateway's wildcard is a subscription for its own id. The shard has asserted the registration already.
 */
export interface Subscription extends DeviceRef {
  /** Unique within the shard. */
  readonly id: number;
}

/** `gatewayId` is the device's own id if it acted directly. */
export interface LastGateway {
  readonly tenantId: string;
  readonly deviceId: string;
  readonly gatewayId: string;
  /** How many gateways the device's assertion lists. */
  readonly gatewayCount: number;
}

/** A command that the Command Router sent over Kafka. */
export interface RoutedCommand {
  readonly tenantId: string;
  readonly deviceId: string;
  readonly via: string | undefined;
  readonly name: string;
  /** Set only if a response is required. */
  readonly correlationId: string | undefined;
  readonly contentType: string | undefined;
  readonly payload: Uint8Array;
  readonly ttlMs: number | undefined;
  readonly creationTime: number | undefined;
  readonly trace: TraceContext | undefined;
}

/** `silenced`: no `ttd` 0 is due, as for a device that the registry no longer knows. `stopped`: the adapter is stopping. */
export type SubscriptionEnd = 'ended' | 'silenced' | 'stopped';

/** A command that takes longer gives up its credit or its place in a window, so that slow devices hold up no others. */
export const SLOW_COMMAND_MS = 100;

/** How long before a crash or a lost connection the outcomes that a broker was given may have ceased to count. */
export const OUTCOME_AT_RISK_MS = 60_000;

/** What the command actor does for the shards and the Kafka actor. */
export interface CommandApi {
  /** Resolves when commands can arrive. Repeating an id announces it again. `askedAt` is in epoch milliseconds. */
  subscribe(
    subscription: Subscription,
    assertion: Assertion,
    span?: SpanHandle,
    askedAt?: number,
  ): Eventually<Failure | undefined>;
  unsubscribe(id: number, end: SubscriptionEnd, span?: SpanHandle): void;
  /** Tells a restarted command actor what is still subscribed, and which commands were just delivered. Announces nothing. */
  restore(subscriptions: readonly Subscription[], deliveredKeys?: readonly string[]): void;
  setLastGateway(lastGateway: LastGateway): void;
  deliverRouted(command: RoutedCommand): Eventually<Failure | undefined>;
  /** A device has acknowledged or refused a command after its `deliver` had timed out. */
  concludedLate(key: string, request: string, result: Failure | undefined): void;
  /** A device has responded to a command that its shard does not have in doubt. `request` is a `requestKey`. */
  answered(request: string): void;
}

/** What a command and its response have in common. A request id has no slash, so no two pairs share a key. */
export function requestKey(device: DeviceId, requestId: string): string {
  return `${requestId}/${deviceKey(device)}`;
}

export interface DeviceCommand {
  /** Every copy of a command has the same. */
  readonly key: string;
  /** In epoch milliseconds. */
  readonly expiresAt: number;
  readonly subscriptionId: number;
  /** The device that the command is for: not the subscribed id if it goes through a gateway's wildcard. */
  readonly deviceId: string;
  /** Empty for a one-way command. */
  readonly requestId: string;
  readonly name: string;
  readonly contentType: string | undefined;
  /** One character for each byte: a string crosses threads several times faster than a buffer. */
  readonly payload: string;
  /** By `performance.now`. */
  readonly arrivedAt: number;
}

/** What a shard does for the command actor. */
export interface CommandRecipient {
  /** Resolves when the command is written (QoS 0) or confirmed (QoS 1), or the wait for that is over. */
  deliver(command: DeviceCommand, span?: SpanHandle): Eventually<Failure | undefined>;
  /** A newer subscription has won: forget this one and tell nobody. */
  superseded(subscriptionId: number): void;
  /** The registry does not route commands, so this actor's subscriptions belong with the first one. */
  handBack(): void;
  /** The ids of the subscriptions whose clients have sent something in the last `seconds`. */
  heardWithin(seconds: number): number[];
}
