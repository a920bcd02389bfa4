import { type Failure, failure } from './failure.ts';

/** Times are epoch milliseconds. Some clients send 0 for a field that was not set. */
interface Lifetime {
  readonly ttlMs?: number | undefined;
  readonly creationTime?: number | undefined;
  readonly absoluteExpiryTime?: number | undefined;
}

export const NEVER = Number.POSITIVE_INFINITY;

const EXPIRED = failure('command-expired', 'the command expired before it was delivered');

/**
 * RabbitMQ passes a ttl on unchanged, however long it has kept the command, so a ttl counts from the creation time.
 * A sender that gives an expiry time needs no such help, and its ttl may have been reduced on the way.
 */
export function expiryTimeOf({ ttlMs, creationTime, absoluteExpiryTime }: Lifetime, now: number): number {
  const start = absoluteExpiryTime ? now : Math.min(now, creationTime || now);
  const expiresAt = Math.floor(Math.min(absoluteExpiryTime || NEVER, ttlMs ? start + ttlMs : NEVER));
  return expiresAt > Number.MAX_SAFE_INTEGER ? NEVER : expiresAt;
}

export function commandExpiry(expiresAt: number, now: number): Failure | undefined {
  return now >= expiresAt ? EXPIRED : undefined;
}
