// What is known of a command as it arrives, and what its sender is told.
import { type Command, checkName, fingerprintOfMessage, readAddressee } from '../../amqp/command-message.ts';
import type { ReceivedMessage } from '../../amqp/message.ts';
import { ACCEPTED, RELEASED, rejected, type SendFailure, type Settlement } from '../../amqp/outcome.ts';
import { expiryTimeOf } from '../../hono/command-expiry.ts';
import { type Failure, isClientError, isFailure } from '../../hono/failure.ts';
import type { Dialect } from '../../hono/profile.ts';
import { encodeRequestId } from '../../hono/request-id.ts';
import type { RoutedCommand } from '../../mailboxes/command.ts';
import type { Arrival } from './pending-command.ts';

const BAD_REQUEST = 'hono:bad-request';

/** What a message says of itself, valid or not. */
export function arrivalOf(
  message: ReceivedMessage | undefined,
  now: number,
): Omit<Arrival, 'size' | 'sharesItsWay' | 'isLost'> {
  const { subject, messageId, correlationId } = message ?? {};
  return {
    device: readAddressee(message),
    name: subject,
    fingerprint: fingerprintOfMessage(message ?? {}),
    hasId: (messageId ?? correlationId) !== undefined,
    expiresAt: expiryTimeOf(message ?? {}, now),
  };
}

export function readKafkaCommand(routed: RoutedCommand): Command | Failure {
  const { tenantId, deviceId, name, correlationId, contentType, payload } = routed;
  const requestId =
    correlationId === undefined ? '' : encodeRequestId({ networkType: 'kafka', correlationId, replyId: '', deviceId });
  return isFailure(requestId) ? requestId : checkName({ tenantId, deviceId, name, requestId, contentType, payload });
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
