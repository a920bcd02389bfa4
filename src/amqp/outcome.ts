import type { ListenAddress } from '../config/settings.ts';
import { type Failure, failure } from '../hono/failure.ts';
import { isObject } from '../hono/json.ts';
import { Described, fieldsOf } from './decoder.ts';
import type { Encoder } from './encoder.ts';

export interface AmqpError {
  readonly condition: string;
  readonly description?: string | undefined;
  /** Kept only for a redirect. */
  readonly info?: unknown;
}

/** What a receiver can say of a message. */
export type Settlement =
  | { readonly kind: 'accepted' }
  | { readonly kind: 'rejected'; readonly error: AmqpError | undefined }
  | { readonly kind: 'released' }
  | { readonly kind: 'modified'; readonly deliveryFailed: boolean; readonly undeliverableHere: boolean };

/** What a sender can learn. `lost`: the link ended first. `unsettled`: the peer answered without settling. */
export type Outcome =
  Settlement | { readonly kind: 'lost' } | { readonly kind: 'unsettled'; readonly state: Settlement };

export const ACCEPTED: Settlement = { kind: 'accepted' };
export const RELEASED: Settlement = { kind: 'released' };
export const LOST: Outcome = { kind: 'lost' };

export function rejected(condition: string, description?: string): Settlement {
  return { kind: 'rejected', error: { condition, description } };
}

const CODES = { accepted: 0x24, rejected: 0x25, released: 0x26, modified: 0x27 } as const;
const ERROR = 0x1d;
const REDIRECT = /^amqp:(connection|link):redirect$/;
const AMQP_PORT = 5672;
/** A disposition or detach is smaller than this without its error's description. */
const ERROR_FRAME_OVERHEAD = 128;
const MAX_BYTES_PER_CHARACTER = 3;

export function encodeSettlement(encoder: Encoder, settlement: Settlement | undefined): Encoder {
  if (settlement === undefined) return encoder.null();
  const list = encoder.beginList(CODES[settlement.kind]);
  if (settlement.kind === 'rejected') return encodeError(encoder, settlement.error).end(list, 1);
  if (settlement.kind !== 'modified') return encoder.end(list, 0);
  return encoder.boolean(settlement.deliveryFailed).boolean(settlement.undeliverableHere).end(list, 2);
}

/** Undefined for a state that is not final. */
export function decodeSettlement(state: unknown): Settlement | undefined {
  const fields = fieldsOf(state);
  switch (state instanceof Described && state.code) {
    case CODES.accepted:
      return ACCEPTED;
    case CODES.rejected:
      return { kind: 'rejected', error: decodeError(fields[0]) };
    case CODES.released:
      return RELEASED;
    case CODES.modified:
      return { kind: 'modified', deliveryFailed: fields[0] === true, undeliverableHere: fields[1] === true };
    default:
      return undefined;
  }
}

export function encodeError(encoder: Encoder, error: AmqpError | undefined): Encoder {
  if (error === undefined) return encoder.null();
  const list = encoder.beginList(ERROR);
  return encoder.symbol(error.condition).value(error.description).end(list, 2);
}

export function decodeError(error: unknown): AmqpError | undefined {
  const [condition, description, info] = fieldsOf(error);
  if (typeof condition !== 'string') return undefined;
  const told = { condition, description: typeof description === 'string' ? description : undefined };
  return REDIRECT.test(condition) ? { ...told, info } : told;
}

/** With no more of its description than fits a frame of that size. */
export function fitError(error: AmqpError, frameSize: number): AmqpError {
  const maxLength = Math.floor((frameSize - ERROR_FRAME_OVERHEAD) / MAX_BYTES_PER_CHARACTER);
  const { description = '' } = error;
  return description.length > maxLength ? { ...error, description: description.slice(0, maxLength) } : error;
}

export function describeError(error: AmqpError): string {
  const { condition, description } = error;
  const target = redirectOf(error);
  const text = description ? `${condition}: ${description}` : condition;
  return target ? `${text}, to ${target.host}:${target.port}${target.address ? ` at ${target.address}` : ''}` : text;
}

/** A client that has backup hosts desires this capability. A server may then close with it as the condition. */
export const TRY_ANOTHER_HOST = 'mooring:try-another-host';

/** Where the peer would have us go instead. */
export function redirectOf({ condition, info }: AmqpError): (ListenAddress & { address?: string }) | undefined {
  if (!REDIRECT.test(condition) || !isObject(info)) return undefined;
  const { 'network-host': host = info.hostname, port, address } = info;
  if (typeof host !== 'string') return undefined;
  return { host, port: typeof port === 'number' ? port : AMQP_PORT, ...(typeof address === 'string' && { address }) };
}

const STATUS_BY_CONDITION = new Map([
  ['amqp:unauthorized-access', 403],
  ['amqp:resource-limit-exceeded', 403],
  ['amqp:internal-error', 500],
  ['hono:bad-request', 400],
]);

export function statusOfError({ condition }: AmqpError): number {
  return STATUS_BY_CONDITION.get(condition) ?? 404;
}

export interface SendFailure extends Failure {
  /** The peer's own answer, if it gave one. */
  readonly settlement?: Settlement;
}

/** Undefined only for a message that was accepted and settled. */
export function failureOf(outcome: Outcome, address: string, closedBy?: Failure): SendFailure | undefined {
  switch (outcome.kind) {
    case 'accepted':
      return undefined;
    case 'rejected': {
      const cause = outcome.error ? ` (${describeError(outcome.error)})` : '';
      const status = outcome.error?.condition === 'amqp:resource-limit-exceeded' ? 503 : 400;
      return { ...failure('message-rejected', `${address} rejected the message${cause}`, status), settlement: outcome };
    }
    case 'released':
    case 'modified': {
      const status = outcome.kind === 'modified' && outcome.undeliverableHere ? 404 : 503;
      return { ...failure('message-released', `${address} gave the message back`, status), settlement: outcome };
    }
    case 'unsettled':
      return failure('message-released', `${address} answered without settling the message`, 500);
    case 'lost':
      return failure(
        'network-unavailable',
        `the link to ${address} ended before the outcome${closedBy ? `: ${closedBy.detail}` : ''}`,
      );
  }
}
