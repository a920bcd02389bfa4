// A login's secrets while its password changes: the new one, and old ones that are valid for a while longer.
import { parseTime } from '../../hono/json.ts';
import { isEnabled, MAX_SECRETS, type Secret } from './records.ts';
import { RegistryError } from './registry-error.ts';

/** The one that a device should end up with: of those that are enabled, the last that is valid the longest. */
export function newestSecret(secrets: readonly Secret[]): Secret | undefined {
  const enabled = secrets.filter(isEnabled);
  return (enabled.length > 0 ? enabled : secrets).reduce<Secret | undefined>(
    (newest, secret) => (newest && endOf(newest) > endOf(secret) ? newest : secret),
    undefined,
  );
}

export function hasSameHash(one: Secret, other: Secret): boolean {
  return one['pwd-hash'] === other['pwd-hash'] && (one.salt || '') === (other.salt || '');
}

/**
 * The given secrets, and after them the other stored ones, which then end at `until` at the latest. None is ever
 * extended, so that an import can be repeated.
 */
export function withOldSecrets(given: readonly Secret[], stored: readonly Secret[], until: number): Secret[] {
  const isRotation = given.some((secret) => !stored.some((one) => hasSameHash(one, secret)));
  const old = stored
    .filter((secret) => !given.some((one) => hasSameHash(one, secret)))
    .map((secret) => (endOf(secret) <= until ? secret : { ...secret, 'not-after': new Date(until).toISOString() }))
    .filter((secret) => !isRotation || endOf(secret) > Date.now());
  if (given.length + old.length <= MAX_SECRETS) return [...given, ...old];
  throw new RegistryError(400, `A login can have ${MAX_SECRETS} passwords: end its old ones with --keep-old 0`);
}

/** Epoch milliseconds, or infinity. */
export function endOf(secret: Secret): number {
  return parseTime(secret['not-after']) ?? Number.POSITIVE_INFINITY;
}
