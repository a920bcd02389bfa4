import { type Failure, failure } from './failure.ts';
import type { DeviceId } from './model.ts';

/** Tells devices apart whatever their ids contain. A part that is not named has a key too. */
export function deviceKey({ tenantId = '', deviceId = '' }: Partial<DeviceId>): string {
  // A joined string is one object, where a concatenated one keeps its parts.
  return [tenantId.length, ':', tenantId, deviceId].join('');
}

/** Only tokens have a `validUntil`. */
export function tokenExpiry(validUntil: number | undefined, now: number): Failure | undefined {
  return validUntil !== undefined && now > validUntil ? failure('token-expired', 'the token has expired') : undefined;
}
