// An expression can put a secret into a setting that is shown, such as a user name, a path or a host.
import { UserError } from '../util/user-error.ts';
import { fold, type GivenSettings, looksSecret, tidy } from './given.ts';

export const MASK = '********';

/** Returns a copy of text or of plain data in which the secrets are masked. */
export type Redact = <Shown>(shown: Shown) => Shown;

/** `isSecret` tells the settings that are never shown. */
export function redactorFor(entries: GivenSettings, isSecret: (folded: string) => boolean): Redact {
  return masking(exposedSecrets(entries, isSecret));
}

/** Those that expressions have put into settings that are shown. */
export function exposedSecrets(entries: GivenSettings, isSecret: (folded: string) => boolean): string[] {
  const { hidden = [], visible = [] } = Object.groupBy(entries.values(), ({ name }) =>
    isSecret(fold(name)) ? 'hidden' : 'visible',
  );
  const hiddenValues = new Set(hidden.map(({ value }) => value));
  return visible
    .flatMap(({ inserted = [] }) => inserted)
    .filter(({ name, value }) => looksSecret(name) || hiddenValues.has(value))
    .flatMap(({ value }) => [tidy(value), JSON.stringify(tidy(value)).slice(1, -1)]);
}

export function masking(secrets: readonly string[]): Redact {
  if (secrets.length === 0) return (shown) => shown;
  const longestFirst = secrets.toSorted((a, b) => b.length - a.length);
  const pattern = new RegExp(longestFirst.map((secret) => RegExp.escape(secret)).join('|'), 'gi');
  const mask = (_key: string, value: unknown): unknown =>
    typeof value === 'string' ? value.replaceAll(pattern, MASK) : value;
  return (shown) => JSON.parse(JSON.stringify(shown, mask));
}

/** For a promise's `catch`. */
export function rethrowWith(redact: Redact): (error: unknown) => never {
  return (error) => {
    throw error instanceof UserError ? new UserError(redact(error.message)) : error;
  };
}
