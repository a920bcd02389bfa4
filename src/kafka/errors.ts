import { protocolErrors, protocolErrorsCodesById } from '@platformatic/kafka';
import { messageOf } from '../hono/failure.ts';

/** A broker's error code, by the name that Kafka's documentation gives it. */
export interface BrokerError {
  readonly id: string;
  readonly canRetry: boolean;
}

/** Waiting will not help. */
export class LastingError extends Error {}

export function refusalOf(errorCode: number): BrokerError | undefined {
  if (errorCode === 0) return undefined;
  return protocolErrors[protocolErrorsCodesById[errorCode] ?? ''] ?? { id: `error ${errorCode}`, canRetry: false };
}

export function errorOf({ id, canRetry }: BrokerError, text = id): Error {
  return canRetry ? new Error(text) : new LastingError(text);
}

export function throwIfRefused(errorCode: number): void {
  const refusal = refusalOf(errorCode);
  if (refusal) throw errorOf(refusal);
}

/** The library wraps errors in several layers, of which the innermost says most. */
export function causeOf(error: unknown): string {
  const inner = error instanceof AggregateError ? error.errors[0] : error instanceof Error && error.cause;
  return inner ? causeOf(inner) : (messageOf(error).split('\n')[0] ?? '').replace(/\.$/, '');
}
