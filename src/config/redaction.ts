// A secret can get into a setting that is shown: through an expression, or as the login of a URL.
import { UserError } from '../util/user-error.ts';
import { fold, type GivenSettings, looksSecret, tidy } from './given.ts';

export const MASK = '********';
const URL_QUERY = /(?<=\?).+/s;

/** Returns a copy of text or of plain data in which the secrets are masked. */
export type Redact = <Shown>(shown: Shown) => Shown;

/** `isSecret` tells the settings that are never shown. */
export function redactorFor(entries: GivenSettings, isSecret: (folded: string) => boolean): Redact {
  return masking(exposedSecrets(entries, isSecret));
}

/** Those within settings that are shown. */
export function exposedSecrets(entries: GivenSettings, isSecret: (folded: string) => boolean): string[] {
  const { hidden = [], visible = [] } = Object.groupBy(entries.values(), ({ name }) =>
    isSecret(fold(name)) ? 'hidden' : 'visible',
  );
  const hiddenValues = new Set(hidden.map(({ value }) => value));
  const inserted = visible
    .flatMap(({ inserted = [] }) => inserted)
    .filter(({ name, value }) => looksSecret(name) || hiddenValues.has(value))
    .flatMap(({ value }) => alsoQuoted(tidy(value)));
  return [...inserted, ...visible.flatMap(({ value }) => loginsIn(tidy(value)))];
}

/** With their `@`. The URL may be malformed, lack its scheme, or be one of a list. */
export function loginsIn(text: string): string[] {
  return [text, ...text.split(',')].flatMap((part) => {
    const [, afterScheme, bare] = /^(?:.*?:\/\/(.+@)|\s*([^:]*:.+@))/s.exec(part) ?? [];
    const login = afterScheme ?? bare;
    return login === undefined ? [] : alsoQuoted(login);
  });
}

/** A URL's query may hold a key. */
export function withoutQuery(name: string, value: string): string {
  return value.includes('://') || /ur[il]$/.test(fold(name)) ? value.replace(URL_QUERY, MASK) : value;
}

function alsoQuoted(secret: string): string[] {
  return [secret, JSON.stringify(secret).slice(1, -1)];
}

export function masking(secrets: readonly string[]): Redact {
  if (secrets.length === 0) return (shown) => shown;
  const longestFirst = secrets.toSorted((a, b) => b.length - a.length);
  const pattern = new RegExp(longestFirst.map((secret) => RegExp.escape(secret)).join('|'), 'gi');
  const mask = (_key: string, value: unknown): unknown =>
    typeof value === 'string' ? value.replaceAll(pattern, (found) => (found.endsWith('@') ? `${MASK}@` : MASK)) : value;
  return (shown) => JSON.parse(JSON.stringify(shown, mask));
}

/** For a promise's `catch`. */
export function rethrowWith(redact: Redact): (error: unknown) => never {
  return (error) => {
    throw error instanceof UserError ? new UserError(redact(error.message)) : error;
  };
}
