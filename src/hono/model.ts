/** A tenant's data volume in shared memory, so that every actor charges the same exact count. */
export type Meter = BigInt64Array;

export type JsonObject = Readonly<Record<string, unknown>>;

export type NetworkType = 'amqp' | 'kafka';

/** A registry answer may be reused until this time, on the monotonic clock. 0: not at all. */
export interface Expiring {
  readonly expiresAt: number;
}

export interface Tenant extends Expiring {
  readonly id: string;
  readonly enabled: boolean;
  readonly adapterEnabled: boolean;
  readonly defaults: JsonObject;
  readonly ext: JsonObject;
  readonly topicRules: readonly TopicRule[];
  /** Its wishes for the sampling of traces. */
  readonly tracing: JsonObject | undefined;
  readonly minimumMessageSize: number;
  readonly maxTtl: MaxTtl;
  /** Already resolved against the networks that are configured. */
  readonly networkType: NetworkType;
  /** The fingerprints of the CAs that it trusts. */
  readonly anchors: readonly string[];
  /** Undefined unless the bundled registry has CRLs for it. It changes when they do. */
  readonly crlVersion: string | undefined;
  readonly meter: Meter;
}

/** One entry of a tenant's `ext.topics`. */
export interface TopicRule {
  /** Its place in that list, from 1. */
  readonly number: number;
  readonly kind: 'telemetry' | 'event' | 'response' | 'ignore' | 'command';
  /** Those of its pattern. */
  readonly levels: readonly string[];
  readonly contentType: string | undefined;
  readonly mapper: string | undefined;
}

/** In seconds; undefined is unlimited. */
export interface MaxTtl {
  readonly event: number | undefined;
  readonly telemetryQos0: number | undefined;
  readonly telemetryQos1: number | undefined;
  readonly commandResponse: number | undefined;
}

/** What the registry says about a device. */
export interface Registration {
  readonly via: readonly string[];
  readonly defaults: JsonObject;
  /** The whole reply, kept only if it names a payload mapper. */
  readonly mapperFields: JsonObject | undefined;
}

/** Most devices have no gateways, defaults or mappers, and share this one object. */
export const PLAIN_REGISTRATION: Registration = { via: [], defaults: {}, mapperFields: undefined };

/** The registry's word that a device exists, is enabled, and may be represented by the gateway that was named. */
export interface Assertion extends Expiring {
  /** Undefined for `PLAIN_REGISTRATION`, which would be copied on its way to another thread. */
  readonly registration: Registration | undefined;
}

/** Who a client has proved to be. */
export interface Identity {
  readonly tenantId: string;
  readonly deviceId: string;
  /** Epoch milliseconds; only tokens expire. */
  readonly validUntil: number | undefined;
}

export interface DeviceId {
  readonly tenantId: string;
  readonly deviceId: string;
}

/** A device, and the gateway acting for it if there is one. */
export interface DeviceRef extends DeviceId {
  readonly gatewayId: string | undefined;
}
