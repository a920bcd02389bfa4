// What makes a command valid, and when two are copies.
import { hash } from 'node:crypto';
import { type Failure, failure, isFailure } from '../hono/failure.ts';
import type { DeviceId } from '../hono/model.ts';
import { encodeRequestId, type Recipient } from '../hono/request-id.ts';
import type { Message, ReceivedMessage } from './message.ts';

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

export function fingerprintOfMessage(message: Message & { body?: Uint8Array | undefined }): string {
  const { to, subject, replyTo, messageId, correlationId, contentType, creationTime, body } = message;
  const ids = [messageId, correlationId].map((id) => (typeof id === 'object' ? id.bytes : id));
  return fingerprintOf([to, subject, replyTo, ids, contentType, creationTime], body);
}

/** Brokers and other instances rewrite a command's header, annotations and expiry, so none of those may count. */
export function fingerprintOf(fields: readonly unknown[], payload: Uint8Array | undefined): string {
  return hash('sha256', Buffer.concat([Buffer.from(JSON.stringify(fields)), payload ?? NO_PAYLOAD]), 'base64');
}

/** `linkTenantId` is undefined on a link that carries every tenant's commands. Only a response over AMQP needs a `reply-to`. */
export function readCommand(
  message: ReceivedMessage | undefined,
  linkTenantId: string | undefined,
  way: Recipient = 'amqp',
): Command | Failure {
  if (message === undefined) return MALFORMED;
  const device = readAddressee(message);
  if (isFailure(device)) return device;
  const { tenantId, deviceId } = device;
  if (linkTenantId !== undefined && tenantId !== linkTenantId) return MALFORMED;
  if (message.bodyKind === 'other') return failure('invalid-command', 'the body is neither data, binary nor a string');
  const requestId = requestIdOf(message, device, way);
  if (isFailure(requestId)) return requestId;
  const { subject: name = '', contentType, body: payload = NO_PAYLOAD } = message;
  return checkName({ tenantId, deviceId, name, requestId, contentType, payload });
}

function requestIdOf(
  message: ReceivedMessage,
  { tenantId, deviceId }: DeviceId,
  networkType: Recipient,
): string | Failure {
  const correlationId = message.correlationId ?? message.messageId;
  if (typeof correlationId === 'object') return MALFORMED;
  if (networkType !== 'amqp')
    return encodeRequestId({ networkType, correlationId: correlationId ?? '', replyId: '', deviceId });
  if (message.replyTo === undefined) return '';
  const prefix = `command_response/${tenantId}/`;
  const levels = message.replyTo.startsWith(prefix) ? message.replyTo.slice(prefix.length).split('/') : [];
  const replyId = levels.slice(0, levels.findLastIndex((level) => level !== '') + 1).join('/');
  if (correlationId === undefined || replyId === '') return MALFORMED;
  return encodeRequestId({ networkType, correlationId, replyId, deviceId });
}

export function checkName(command: Command): Command | Failure {
  return commandNameFault(command.name, command.requestId) ?? command;
}

export function commandNameFault(name: string, requestId = ''): Failure | undefined {
  if (name === '') return MALFORMED;
  if (/[+#\0]/.test(name)) return failure('invalid-command', 'the command name has a wildcard or NUL character');
  if (Math.max(Buffer.byteLength(name), Buffer.byteLength(requestId)) > MAX_NAME_BYTES) {
    return failure('invalid-command', `the command name or request id is longer than ${MAX_NAME_BYTES} bytes`);
  }
  return undefined;
}
