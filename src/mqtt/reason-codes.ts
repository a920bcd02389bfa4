// How a failure is told to a device: a return code in MQTT 3, a reason code in MQTT 5.
import type { Failure, Reason } from '../hono/failure.ts';

export const CODE = {
  success: 0x00,
  noSubscriptionExisted: 0x11,
  unspecified: 0x80,
  malformedPacket: 0x81,
  protocolError: 0x82,
  implementationSpecific: 0x83,
  unsupportedVersion: 0x84,
  clientIdNotValid: 0x85,
  badCredentials: 0x86,
  notAuthorized: 0x87,
  serverUnavailable: 0x88,
  serverBusy: 0x89,
  shuttingDown: 0x8b,
  badAuthenticationMethod: 0x8c,
  keepAliveTimeout: 0x8d,
  takenOver: 0x8e,
  filterInvalid: 0x8f,
  topicInvalid: 0x90,
  topicAliasInvalid: 0x94,
  packetTooLarge: 0x95,
  quotaExceeded: 0x97,
  administrativeAction: 0x98,
  payloadInvalid: 0x99,
  qosNotSupported: 0x9b,
  useAnotherServer: 0x9c,
  sharedSubscriptionsNotSupported: 0x9e,
  maximumConnectTime: 0xa0,
} as const;

type Codes = Partial<Record<Reason, number>>;

const RETURN_CODES: Codes = { 'unsupported-protocol-version': 0x01, 'client-id-rejected': 0x02 };

const PACKET_CODES: Codes = {
  'malformed-packet': CODE.malformedPacket,
  'protocol-violation': CODE.protocolError,
  'packet-too-large': CODE.packetTooLarge,
  'unsupported-qos': CODE.qosNotSupported,
};

const CONNACK_CODES: Codes = {
  ...PACKET_CODES,
  'unsupported-protocol-version': CODE.unsupportedVersion,
  'unsupported-authentication-method': CODE.badAuthenticationMethod,
  'client-id-rejected': CODE.clientIdNotValid,
  'adapter-connection-limit': CODE.useAnotherServer,
  'memory-limit': CODE.useAnotherServer,
  'authentication-overloaded': CODE.serverBusy,
  'internal-error': CODE.unspecified,
};

const PUBACK_CODES: Codes = {
  'unknown-endpoint': CODE.topicInvalid,
  'invalid-topic': CODE.topicInvalid,
  'invalid-payload': CODE.payloadInvalid,
  'message-rejected': CODE.implementationSpecific,
};

const DISCONNECT_CODES: Codes = {
  ...PUBACK_CODES,
  ...PACKET_CODES,
  'invalid-topic-alias': CODE.topicAliasInvalid,
  'websocket-failed': CODE.protocolError,
  'shared-subscription': CODE.sharedSubscriptionsNotSupported,
  'keep-alive-timeout': CODE.keepAliveTimeout,
  'shutting-down': CODE.shuttingDown,
  'taken-over': CODE.takenOver,
  'adapter-connection-limit': CODE.useAnotherServer,
  'memory-limit': CODE.useAnotherServer,
  'disconnected-by-operator': CODE.administrativeAction,
  'token-expired': CODE.maximumConnectTime,
  'no-credit': CODE.serverBusy,
};

const UNAUTHORIZED = new Set<Reason>([
  'tenant-unknown',
  'tenant-disabled',
  'adapter-disabled',
  'device-unknown',
  'gateway-not-authorized',
  'foreign-tenant',
  'credentials-withdrawn',
  'token-expired',
]);

export function connackReturnCode({ reason, status }: Failure): number {
  return RETURN_CODES[reason] ?? (status === 401 || status === 404 ? 0x04 : status === 503 ? 0x03 : 0x05);
}

export function connackCode({ reason, status }: Failure): number {
  if (status === 429) return CODE.quotaExceeded;
  if (status === 401 || status === 404) return CODE.badCredentials;
  return CONNACK_CODES[reason] ?? (status === 503 ? CODE.serverUnavailable : CODE.notAuthorized);
}

export function pubackCode(cause: Failure): number {
  return PUBACK_CODES[cause.reason] ?? generalCode(cause);
}

export function subackCode(cause: Failure): number {
  return cause.status === 400 ? CODE.filterInvalid : generalCode(cause);
}

export function disconnectCode(cause: Failure): number {
  return DISCONNECT_CODES[cause.reason] ?? generalCode(cause);
}

function generalCode({ reason, status }: Failure): number {
  if (status === 429) return CODE.quotaExceeded;
  return UNAUTHORIZED.has(reason) ? CODE.notAuthorized : CODE.unspecified;
}
