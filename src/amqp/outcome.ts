import { type Failure, failure } from '../hono/failure.ts';
import { type AmqpError, fieldsOf, type Typed, types } from './rhea.ts';

export type { AmqpError };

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

export function encodeSettlement(settlement: Settlement): Typed {
  let fields: unknown[] = [];
  if (settlement.kind === 'rejected' && settlement.error) fields = [types.wrap_error(settlement.error)];
  if (settlement.kind === 'modified') fields = [settlement.deliveryFailed, settlement.undeliverableHere];
  return types.wrap_described(fields, CODES[settlement.kind]);
}

/** Undefined for a state that is not final. */
export function decodeSettlement(state: Typed | undefined): Settlement | undefined {
  const [first, second] = fieldsOf(state);
  switch (state?.descriptor?.value) {
    case CODES.accepted:
    case 'amqp:accepted:list':
      return ACCEPTED;
    case CODES.rejected:
    case 'amqp:rejected:list':
      return { kind: 'rejected', error: plainError(types.unwrap(first) as AmqpError | null) };
    case CODES.released:
    case 'amqp:released:list':
      return RELEASED;
    case CODES.modified:
    case 'amqp:modified:list':
      return { kind: 'modified', deliveryFailed: first?.value === true, undeliverableHere: second?.value === true };
    default:
      return undefined;
  }
}

/** rhea's errors are views with getters, which do not cross threads. */
export function plainError(error: AmqpError | null | undefined): AmqpError | undefined {
  if (!error) return undefined;
  const description = typeof error.description === 'string' ? error.description : undefined;
  return { condition: String(error.condition), description };
}

export function describeError({ condition, description }: AmqpError): string {
  return description ? `${condition}: ${description}` : condition;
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
export function failureOf(outcome: Outcome, address: string): SendFailure | undefined {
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
      return failure('network-unavailable', `the link to ${address} ended before the outcome`);
  }
}
