// What the adapter sends downstream. The message id and creation time are added when a message is encoded.

import type { JsonObject, MaxTtl, Registration, Tenant } from './model.ts';
import { isNumeric } from './numbers.ts';
import type { Dialect } from './profile.ts';
import { TTL_DEFAULTS, timeToLiveMs } from './ttl.ts';

export const ADAPTER_TYPE = 'hono-mqtt';
export const EMPTY_NOTIFICATION = 'application/vnd.eclipse-hono-empty-notification';
const CONNECTION_EVENT = 'application/vnd.eclipse-hono-dc-notification+json';
export const OCTET_STREAM = 'application/octet-stream';

/** Names that neither a registry default, a mapper nor a device may set as an application property. */
const RESERVED_NAMES = new Set([
  ...['device_id', 'orig_adapter', 'orig_address', 'ttd', 'x-opt-retain'],
  ...['content-type', 'content-encoding', 'ttl', ...Object.values(TTL_DEFAULTS)],
  ...['absolute-expiry-time', 'correlation-id', 'creation-time', 'delivery-count', 'durable', 'first-acquirer'],
  ...['group-id', 'group-sequence', 'message-id', 'priority', 'reply-to', 'reply-to-group-id', 'subject', 'to'],
  'user-id',
]);
/** An application may take these for the adapter's word, so only the registry's owner may set them. */
export const NOT_FOR_DEVICES = /^(tenant_id|gateway_id|via|resource|JMS_AMQP_.*)$/;

type Endpoint = 'telemetry' | 'event' | 'command_response';

/** `Settings` is one. */
export interface MessagePolicy {
  readonly dialect: Dialect;
  readonly mqtt: { readonly defaultsEnabled: boolean; readonly jmsVendorProperties: boolean };
}

/** As much of a tenant as shapes its messages. */
type MessageTenant = Pick<Tenant, 'id' | 'defaults' | 'maxTtl'>;

/** The asserted device that a message is from. */
export interface Origin<Owner extends MessageTenant = Tenant> {
  readonly tenant: Owner;
  readonly deviceId: string;
  readonly registration: Pick<Registration, 'defaults'>;
}

/** What a device said of its message. */
export interface Attributes {
  readonly topicName: string;
  readonly qos: number;
  readonly retain: boolean;
  readonly contentType: string | undefined;
  readonly ttlSeconds: number | undefined;
  readonly properties: Readonly<Record<string, string>> | undefined;
}

/** The fields of an AMQP message that the adapter decides. */
export interface DownstreamMessage {
  readonly to: string;
  readonly durable?: boolean | undefined;
  readonly ttlMs?: number | undefined;
  readonly annotations?: JsonObject | undefined;
  readonly correlationId?: string | undefined;
  readonly contentType?: string | undefined;
  readonly contentEncoding?: string | undefined;
  readonly creationTime?: number | undefined;
  readonly properties?: JsonObject | undefined;
  readonly body?: Uint8Array | undefined;
}

/** Content types and encodings are AMQP symbols, which are ASCII. */
export function isSymbol(value: unknown): value is string {
  return typeof value === 'string' && /^[\x20-\x7e]+$/.test(value);
}

export function deviceAddress(kind: 'telemetry' | 'event', tenant: Tenant): string {
  return `${kind}/${tenant.id}`;
}

export function deviceMessage(
  kind: 'telemetry' | 'event',
  origin: Origin<MessageTenant>,
  attributes: Attributes,
  policy: MessagePolicy,
): DownstreamMessage {
  return fromDevice(kind, origin, attributes, policy, ownProperties(origin, attributes.topicName, attributes.qos));
}

export function commandResponse(
  reply: { readonly address: string; readonly correlationId: string; readonly status: number },
  origin: Origin,
  attributes: Attributes,
  policy: MessagePolicy,
): DownstreamMessage {
  const own = { status: reply.status, tenant_id: origin.tenant.id, device_id: origin.deviceId };
  const head = { to: reply.address, correlationId: reply.correlationId };
  if (policy.dialect === 'hono1') {
    const { contentType, ttlSeconds, properties } = attributes;
    const sources = { requestedSeconds: ttlSeconds, defaults: {}, max: origin.tenant.maxTtl };
    const ttlMs = timeToLiveMs({ messageClass: 'commandResponse', ...sources }, policy.dialect);
    return { ...head, contentType, ttlMs, properties: applicationProperties(own, properties, {}) };
  }
  const withOrigin = { ...own, orig_adapter: ADAPTER_TYPE, orig_address: attributes.topicName };
  return { ...fromDevice('command_response', origin, attributes, policy, withOrigin), ...head };
}

/** Says that a device is ready for commands (-1) or no longer is (0). It has no body. */
export function emptyNotification(origin: Origin, ttd: -1 | 0, policy: MessagePolicy, at: number): DownstreamMessage {
  const own = ownProperties(origin, 'event', 1);
  own.ttd = ttd;
  return fromDevice('event', origin, adapterEvent(EMPTY_NOTIFICATION), policy, own, at);
}

interface ConnectionChange {
  readonly cause: 'connected' | 'disconnected';
  readonly clientId: string;
  readonly connectionId: string;
  readonly reason: string | undefined;
}

export function connectionEvent(
  { tenant, deviceId }: Omit<Origin, 'registration'>,
  { cause, clientId, connectionId, reason }: ConnectionChange,
  policy: MessagePolicy,
  now: number,
): DownstreamMessage {
  // Hono's format keeps `data` for an adapter's own fields, so a strict reader still takes the event.
  const data = { 'connection-id': connectionId, reason };
  const body = Buffer.from(JSON.stringify({ cause, 'remote-id': clientId, source: ADAPTER_TYPE, data }));
  if (policy.dialect === 'hono1') {
    const to = `event/${tenant.id}/${deviceId}`;
    return {
      durable: true,
      to,
      contentType: CONNECTION_EVENT,
      creationTime: now,
      properties: { device_id: deviceId },
      body,
    };
  }
  const origin = { tenant, deviceId, registration: { defaults: {} } };
  const own = ownProperties(origin, undefined, 1);
  return { ...fromDevice('event', origin, adapterEvent(CONNECTION_EVENT), policy, own, now), body };
}

function adapterEvent(contentType: string): Attributes {
  return { topicName: 'event', qos: 1, retain: false, contentType, ttlSeconds: undefined, properties: undefined };
}

function ownProperties(
  { deviceId }: Origin<MessageTenant>,
  topicName: string | undefined,
  qos: number,
): Record<string, unknown> {
  return { device_id: deviceId, orig_adapter: ADAPTER_TYPE, orig_address: topicName, qos };
}

function classOf(endpoint: Endpoint, qos: number): keyof MaxTtl {
  if (endpoint === 'telemetry') return qos === 0 ? 'telemetryQos0' : 'telemetryQos1';
  return endpoint === 'event' ? 'event' : 'commandResponse';
}

function fromDevice(
  endpoint: Endpoint,
  { tenant, deviceId, registration }: Origin<MessageTenant>,
  attributes: Attributes,
  { dialect, mqtt }: MessagePolicy,
  own: JsonObject,
  creationTime?: number,
): DownstreamMessage {
  const messageClass = classOf(endpoint, attributes.qos);
  const defaults = mqtt.defaultsEnabled ? { ...tenant.defaults, ...registration.defaults } : {};
  const symbolDefault = (name: string): string | undefined => (isSymbol(defaults[name]) ? defaults[name] : undefined);
  const contentType = attributes.contentType ?? symbolDefault('content-type') ?? OCTET_STREAM;
  const contentEncoding = symbolDefault('content-encoding');
  const jms = mqtt.jmsVendorProperties && {
    JMS_AMQP_CONTENT_TYPE: contentType,
    JMS_AMQP_CONTENT_ENCODING: contentEncoding,
  };
  return {
    to: `${endpoint}/${tenant.id}`,
    durable: endpoint === 'event',
    creationTime,
    ttlMs: timeToLiveMs(
      { messageClass, requestedSeconds: attributes.ttlSeconds, defaults, max: tenant.maxTtl },
      dialect,
    ),
    annotations: {
      tenant_id: tenant.id,
      device_id: deviceId,
      resource: `${endpoint}/${tenant.id}/${deviceId}`,
      'x-opt-retain': attributes.retain || undefined,
    },
    contentType,
    contentEncoding,
    properties: applicationProperties(jms ? { ...own, ...jms } : own, attributes.properties, defaults),
  };
}

/** Ours first, then the device's, then the defaults: a name keeps its first value. */
function applicationProperties(own: JsonObject, ofDevice: JsonObject | undefined, defaults: JsonObject): JsonObject {
  if (ofDevice === undefined && Object.keys(defaults).length === 0) return own;
  const properties: Record<string, unknown> = Object.assign(Object.create(null), own);
  const allowedFromDevice = Object.entries(ofDevice ?? {}).filter(([name]) => !NOT_FOR_DEVICES.test(name));
  for (const [name, value] of [...allowedFromDevice, ...Object.entries(defaults)]) {
    const isScalar = value === null || typeof value !== 'object' || isNumeric(value);
    if (isScalar && !RESERVED_NAMES.has(name) && !(name in properties)) properties[name] = value;
  }
  return properties;
}
