import { type Failure, failure } from './failure.ts';
import type { NetworkType } from './model.ts';

/** Who takes a device's message. The registry takes the responses to the commands of its HTTP API. */
export type Recipient = NetworkType | 'registry';

/** Where a response goes. The request id carries all of it, so the adapter keeps no record of commands. */
export interface ReplyRoute {
  readonly networkType: Recipient;
  readonly correlationId: string;
  /** Empty except over AMQP. */
  readonly replyId: string;
}

const MAX_CORRELATION_LENGTH = 0xff;
const MAX_REPLY_ID_BYTES = 1024;
const DEVICE_PREFIX_FLAG = 1;
/** Hono has 4 for Pub/Sub. */
const NETWORK_FLAGS = { amqp: 0, kafka: 2, registry: 8 } as const;
const UNUSABLE_REPLY_ID = 'the reply id is too long, or has a control character or the syntax of an address';
const HEADER = /^(\d)([0-9a-fA-F]{2})/;

/** Whether text can be one level of a topic and come back unchanged. */
export function fitsTopicLevel(text: string): boolean {
  return text.isWellFormed() && !/[/+#\0]/.test(text);
}

/**
 * What a rewrite rule, router or broker could read as more than a name: control characters and line ends, Artemis's
 * `?parameters` and `::queue`, a relative path segment, and a wildcard that is a word of its own.
 */
const ADDRESS_SYNTAX = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}?]|::|(?:^|[/\\])\.\.?(?:[/\\]|$)|(?:^|[/.])[*#+>](?:[/.]|$)/u;

/** Whether text can be the end of an AMQP address without naming another one. */
export function fitsAddress(text: string): boolean {
  return !ADDRESS_SYNTAX.test(text);
}

/** A device can make up a request id, so both directions apply the same rule. */
function isUsableReplyId(replyId: string): boolean {
  return Buffer.byteLength(replyId) <= MAX_REPLY_ID_BYTES && fitsAddress(replyId);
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
  if (!isUsableReplyId(replyId)) return failure('invalid-command', UNUSABLE_REPLY_ID);
  const flags = (prefixed ? DEVICE_PREFIX_FLAG : 0) + NETWORK_FLAGS[networkType];
  return `${flags}${correlationId.length.toString(16).padStart(2, '0')}${correlationId}${rest}`;
}

export function decodeRequestId(requestId: string, deviceId: string): ReplyRoute | Failure {
  const [header, flagDigit, lengthDigits] = HEADER.exec(requestId) ?? [];
  const end = (header?.length ?? 0) + Number.parseInt(lengthDigits ?? '', 16);
  if (header === undefined || requestId.length < end) return failure('invalid-topic', 'the request id is not valid');
  const flags = Number(flagDigit);
  const rest = requestId.slice(end);
  const replyId = flags & DEVICE_PREFIX_FLAG ? `${deviceId}/${rest}` : rest;
  if (!fitsTopicLevel(rest) || !isUsableReplyId(replyId)) return failure('invalid-topic', UNUSABLE_REPLY_ID);
  const network = flags & ~DEVICE_PREFIX_FLAG;
  return {
    networkType: network === NETWORK_FLAGS.kafka ? 'kafka' : network === NETWORK_FLAGS.registry ? 'registry' : 'amqp',
    correlationId: requestId.slice(header.length, end),
    replyId,
  };
}
