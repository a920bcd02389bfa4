import { type Failure, failure } from './failure.ts';
import type { NetworkType } from './model.ts';

/** Where a response goes. The request id carries all of it, so the adapter keeps no record of commands. */
export interface ReplyRoute {
  readonly networkType: NetworkType;
  readonly correlationId: string;
  /** Empty over Kafka. */
  readonly replyId: string;
}

const MAX_CORRELATION_LENGTH = 0xff;
const DEVICE_PREFIX_FLAG = 1;
const KAFKA_FLAG = 2;
const HEADER = /^(\d)([0-9a-fA-F]{2})/;

/** Whether text can be one level of a topic and come back unchanged. */
export function fitsTopicLevel(text: string): boolean {
  return text.isWellFormed() && !/[/+#\0]/.test(text);
}

export function encodeRequestId(route: ReplyRoute & { readonly deviceId: string }): string | Failure {
  const { networkType, correlationId, replyId, deviceId } = route;
  const prefixed = replyId.startsWith(`${deviceId}/`);
  const rest = prefixed ? replyId.slice(deviceId.length + 1) : replyId;
  if (correlationId.length > MAX_CORRELATION_LENGTH) {
    return failure('invalid-command', `the correlation id is longer than ${MAX_CORRELATION_LENGTH} characters`);
  }
  if (!fitsTopicLevel(correlationId) || !fitsTopicLevel(rest)) {
    return failure('invalid-command', 'the correlation id or reply id has a character that a topic level cannot hold');
  }
  const flags = (prefixed ? DEVICE_PREFIX_FLAG : 0) + (networkType === 'kafka' ? KAFKA_FLAG : 0);
  return `${flags}${correlationId.length.toString(16).padStart(2, '0')}${correlationId}${rest}`;
}

export function decodeRequestId(requestId: string, deviceId: string): ReplyRoute | Failure {
  const [header, flagDigit, lengthDigits] = HEADER.exec(requestId) ?? [];
  const end = (header?.length ?? 0) + Number.parseInt(lengthDigits ?? '', 16);
  if (header === undefined || requestId.length < end) return failure('invalid-topic', 'the request id is not valid');
  const flags = Number(flagDigit);
  const rest = requestId.slice(end);
  return {
    networkType: flags - (flags & DEVICE_PREFIX_FLAG) === KAFKA_FLAG ? 'kafka' : 'amqp',
    correlationId: requestId.slice(header.length, end),
    replyId: flags & DEVICE_PREFIX_FLAG ? `${deviceId}/${rest}` : rest,
  };
}
