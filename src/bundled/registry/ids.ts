import { isUsableTenantId } from '../../hono/tenant-id.ts';
import { quoted, RegistryError } from './registry-error.ts';

export const MAX_ID_LENGTH = 256;
const MAX_AUTH_ID_LENGTH = 1024;
/** Persian and Indic words need the two joiners, between their letters. */
const UNSEEN = /^\s|\s$|[\p{Cc}\u00a0\u2007\u202f]|(?!(?<=\P{ASCII})[\u200c\u200d]\P{ASCII})\p{Cf}/u;

export function isUsableDeviceId(id: string): boolean {
  return id.length > 0 && id.length <= MAX_ID_LENGTH && !/[/\p{Cc}]/u.test(id);
}

/** Ids become parts of topics and addresses. */
export function checkedId(kind: 'tenant' | 'device' | 'gateway', id: string): string {
  const isTenant = kind === 'tenant';
  if (isTenant ? isUsableTenantId(id) : isUsableDeviceId(id)) return id;
  const forbidden = isTenant ? 'none of / \\ # + * > ? ::' : 'no /';
  const rule = `it needs 1 to ${MAX_ID_LENGTH} characters, with ${forbidden} and no control character`;
  throw new RegistryError(400, `${quoted(id)} is not a ${kind} id: ${rule}`);
}

/** For an id that is about to be stored. One that is stored already can still be named, so that it can be removed. */
export function checkedNewId(kind: 'tenant' | 'device' | 'gateway', id: string): string {
  return withNothingUnseen(`The ${kind} id`, checkedId(kind, id));
}

/** Such characters come with copied text, and nobody who reads the value would type them. */
export function withNothingUnseen(what: string, text: string): string {
  if (text.normalize().length < text.length) {
    throw new RegistryError(400, `${what} has an accent that is stored apart from its letter: type the letter again`);
  }
  const code = UNSEEN.exec(text)?.[0].codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0');
  if (code === undefined) return text;
  const character = code === '0020' ? 'a blank at its start or end' : `the invisible character U+${code}`;
  throw new RegistryError(400, `${what} has ${character}: remove it`);
}

export function checkedAuthId(authId: string): string {
  if (authId.length > 0 && authId.length <= MAX_AUTH_ID_LENGTH && !/\p{Cc}/u.test(authId)) return authId;
  const rule = `it needs 1 to ${MAX_AUTH_ID_LENGTH} characters, with no control character`;
  throw new RegistryError(400, `${quoted(authId)} is not an auth-id: ${rule}`);
}
