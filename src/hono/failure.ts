/** Every reason for a close or a refusal, with the HTTP-style status that Hono would give it. */
const STATUS_BY_REASON = {
  'client-disconnected': 200,
  'connection-lost': 503,
  'connect-timeout': 408,
  'packet-timeout': 408,
  'keep-alive-timeout': 408,
  'malformed-packet': 400,
  'protocol-violation': 400,
  'packet-too-large': 413,
  'invalid-topic-alias': 400,
  'shared-subscription': 400,
  'proxy-header-invalid': 400,
  'proxy-not-trusted': 403,
  'websocket-failed': 400,
  'tls-on-plain-port': 400,
  'tls-handshake-failed': 400,
  'client-not-reading': 503,
  'too-many-pending-connections': 503,
  'open-file-limit': 503,
  'shutting-down': 503,
  'taken-over': 409,
  'disconnected-by-operator': 503,
  'actor-unavailable': 503,
  'internal-error': 500,

  'unsupported-protocol-version': 400,
  'unsupported-authentication-method': 400,
  'client-id-rejected': 400,
  'adapter-connection-limit': 503,
  'memory-limit': 503,
  'missing-credentials': 401,
  'bad-credentials': 401,
  'bcrypt-cost-too-high': 401,
  'certificate-rejected': 401,
  'certificate-revoked': 401,
  'ocsp-status-unknown': 401,
  'ocsp-answer-invalid': 401,
  'ocsp-unavailable': 401,
  'token-rejected': 401,
  'token-expired': 401,
  'credentials-withdrawn': 401,
  'authentication-overloaded': 503,
  'tenant-unknown': 404,
  'tenant-disabled': 403,
  'adapter-disabled': 403,
  'tenant-connection-limit': 429,
  'connection-duration-limit': 429,
  'data-volume-limit': 429,
  'device-unknown': 404,
  'gateway-not-authorized': 403,
  'registry-unavailable': 503,
  'registry-error': 500,
  'lookup-too-large': 400,

  'unknown-endpoint': 404,
  'invalid-topic': 400,
  'invalid-filter': 400,
  'too-many-subscriptions': 429,
  'unsupported-qos': 400,
  'foreign-tenant': 403,
  'invalid-payload': 400,
  'mapper-failed': 503,
  'network-unavailable': 503,
  'link-refused': 503,
  'no-credit': 503,
  'message-rejected': 400,
  'message-released': 503,
  'outcome-timeout': 503,

  'invalid-command': 400,
  'not-subscribed': 503,
  'command-ack-timeout': 503,
  'command-unconfirmed': 503,
  'command-refused': 400,
  'command-expired': 410,
  'command-returned': 503,
  'too-many-commands': 503,
} as const;

export type Reason = keyof typeof STATUS_BY_REASON;

/** An expected failure. It is returned, never thrown, and crosses threads as it is. */
export interface Failure {
  readonly failed: true;
  readonly reason: Reason;
  readonly status: number;
  /** For people. It may quote a device's text, never a secret. */
  readonly detail: string;
  /** When the peer's connection was lost, on the monotonic clock, if that is the cause. */
  readonly since?: number | undefined;
}

export function failure(reason: Reason, detail: string, status: number = STATUS_BY_REASON[reason]): Failure {
  return { failed: true, reason, status, detail };
}

export function isFailure(result: unknown): result is Failure {
  return typeof result === 'object' && result !== null && (result as Partial<Failure>).failed === true;
}

export function isClientError({ status }: Failure): boolean {
  return status >= 400 && status < 500;
}

/** A lookup that failed like this says nothing about the device: the registry gave no answer. */
export function isOutage({ status }: Failure): boolean {
  return status >= 500;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
