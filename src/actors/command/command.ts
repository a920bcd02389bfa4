// The rules of a command: what makes one valid, and what its sender is told.
import { hash } from 'node:crypto';
import type { ReceivedMessage } from '../../amqp/message.ts';
import { ACCEPTED, RELEASED, rejected, type SendFailure, type Settlement } from '../../amqp/outcome.ts';
import { expiryTimeOf } from '../../hono/command-expiry.ts';
import { type Failure, failure, isClientError, isFailure } from '../../hono/failure.ts';
import type { DeviceId } from '../../hono/model.ts';
import type { Dialect } from '../../hono/profile.ts';
import { encodeRequestId } from '../../hono/request-id.ts';
import type { RoutedCommand } from '../../mailboxes/command.ts';
import type { Arrival } from './pending-command.ts';

const BAD_REQUEST = 'hono:bad-request';
const MAX_NAME_BYTES = 1024;
const NO_PAYLOAD = new Uint8Array();

// Hono's own words, which applications may match on.
const BAD_TARGET = failure('invalid-command', 'invalid command target address');
export const MALFORMED = failure('invalid-command', 'malformed command message');

export interface Command {
  readonly tenantId: string;
  readonly deviceId: string;
  readonly name: string;
  /** Empty for a one-way command. */
  readonly requestId: string;
  readonly contentType: string | undefined;
  readonly payload: Uint8Array;
}

export function readAddressee(message: ReceivedMessage | undefined): DeviceId | Failure {
  if (message === undefined) return MALFORMED;
  const [, tenantId, deviceId] = message.to?.split('/') ?? [];
  return tenantId && deviceId ? { tenantId, deviceId } : BAD_TARGET;
}

/** What a message says of itself, valid or not. */
export function arrivalOf(
  message: ReceivedMessage | undefined,
  now: number,
): Omit<Arrival, 'size' | 'sharesItsWay' | 'isLost'> {
  const { to, subject, replyTo, messageId, correlationId, contentType, creationTime, body } = message ?? {};
  const ids = [messageId, correlationId].map((id) => (typeof id === 'object' ? id.bytes : id));
  return {
    device: readAddressee(message),
    name: subject,
    fingerprint: fingerprintOf([to, subject, replyTo, ids, contentType, creationTime], body),
    hasId: (messageId ?? correlationId) !== undefined,
    expiresAt: expiryTimeOf(message ?? {}, now),
  };
}

/** Brokers and other instances rewrite a command's header, annotations and expiry, so none of those may count. */
export function fingerprintOf(fields: readonly unknown[], payload: Uint8Array | undefined): string {
  return hash('sha256', Buffer.concat([Buffer.from(JSON.stringify(fields)), payload ?? NO_PAYLOAD]), 'base64');
}

/** `linkTenantId` is undefined on a link that carries every tenant's commands. */
export function readCommand(message: ReceivedMessage | undefined, linkTenantId: string | undefined): Command | Failure {
  if (message === undefined) return MALFORMED;
  const device = readAddressee(message);
  if (isFailure(device)) return device;
  const { tenantId, deviceId } = device;
  if (linkTenantId !== undefined && tenantId !== linkTenantId) return MALFORMED;
  if (message.bodyKind === 'other') return failure('invalid-command', 'the body is neither data, binary nor a string');
  const requestId = requestIdOf(message, tenantId, deviceId);
  if (isFailure(requestId)) return requestId;
  const { subject: name = '', contentType, body: payload = NO_PAYLOAD } = message;
  return checkName({ tenantId, deviceId, name, requestId, contentType, payload });
}

export function readKafkaCommand(routed: RoutedCommand): Command | Failure {
  const { tenantId, deviceId, name, correlationId, contentType, payload } = routed;
  const requestId =
    correlationId === undefined ? '' : encodeRequestId({ networkType: 'kafka', correlationId, replyId: '', deviceId });
  return isFailure(requestId) ? requestId : checkName({ tenantId, deviceId, name, requestId, contentType, payload });
}

function requestIdOf(message: ReceivedMessage, tenantId: string, deviceId: string): string | Failure {
  const correlationId = message.correlationId ?? message.messageId;
  if (typeof correlationId === 'object') return MALFORMED;
  if (message.replyTo === undefined) return '';
  const prefix = `command_response/${tenantId}/`;
  const levels = message.replyTo.startsWith(prefix) ? message.replyTo.slice(prefix.length).split('/') : [];
  const replyId = levels.slice(0, levels.findLastIndex((level) => level !== '') + 1).join('/');
  if (correlationId === undefined || replyId === '') return MALFORMED;
  return encodeRequestId({ networkType: 'amqp', correlationId, replyId, deviceId });
}

function checkName(command: Command): Command | Failure {
  const { name, requestId } = command;
  if (name === '') return MALFORMED;
  if (/[+#\0]/.test(name)) return failure('invalid-command', 'the command name has a wildcard or NUL character');
  if (Math.max(Buffer.byteLength(name), Buffer.byteLength(requestId)) > MAX_NAME_BYTES) {
    return failure('invalid-command', `the command name or request id is longer than ${MAX_NAME_BYTES} bytes`);
  }
  return command;
}

/** Makes a failure one that releases the command, whatever its status was. */
export function undeliverable(cause: Failure): Failure {
  return { ...cause, status: 503 };
}

export function mayPassLater(cause: SendFailure): boolean {
  return cause.settlement === undefined ? !isClientError(cause) : cause.settlement.kind !== 'rejected';
}

const CONDITIONS = new Map([
  [400, BAD_REQUEST],
  [403, 'amqp:unauthorized-access'],
  [429, 'amqp:resource-limit-exceeded'],
]);

/** A command that is at fault itself is rejected; one that might do better another time is released. */
export function settlementOf(result: Failure | undefined, dialect: Dialect): Settlement {
  if (result === undefined) return ACCEPTED;
  if (!isClientError(result)) return RELEASED;
  const condition = dialect === 'hono2' ? BAD_REQUEST : CONDITIONS.get(result.status);
  return rejected(condition ?? 'amqp:precondition-failed', result.detail);
}
