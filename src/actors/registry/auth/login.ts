import { type Failure, failure } from '../../../hono/failure.ts';
import { DEFAULT_TENANT } from '../../../hono/tenant-id.ts';
import { decodeBase64 } from '../../../util/base64.ts';

const HIDDEN = '***';
const HARDWARE_ADDRESS = /^[\da-f]{2}(:[\da-f]{2}){5,7}$/i;
const PACKED = /^[!-9;-~]+:[^\p{Cc}\ufffd]+$/u;
const MIN_PACKED_LENGTH = 8;

export interface Login {
  readonly tenantId: string;
  readonly authId: string;
  readonly password: string;
}

export function parseLogin(username: string, password: string, singleTenant: boolean): Login | Failure {
  const [name, secret] = (password === '' && unpack(username)) || [username, password];
  const parts = singleTenant ? [name, DEFAULT_TENANT] : splitAt('@', name);
  const [authId, tenantId] = parts ?? [];
  if (!authId || !tenantId) return failure('bad-credentials', 'the username does not have the form auth-id@tenant');
  return { tenantId, authId, password: secret };
}

/**
 * A part of a username that the registry does not know, as it may be logged. People put passwords there, as in
 * `pump@acme:secret`, so it ends at the first character that names do not usually have.
 */
export function shownName(name: string): string {
  const end = name.search(/[^\p{L}\p{N}\p{M}_.@-]/u);
  if (name.length >= MIN_PACKED_LENGTH && PACKED.test(decodeBase64(name)?.toString() ?? '')) return HIDDEN;
  return end < 0 || end === name.length - 1 || HARDWARE_ADDRESS.test(name) ? name : name.slice(0, end + 1) + HIDDEN;
}

/** Clients that cannot send a password put Base64 of `username:password` in the username. */
function unpack(username: string): [string, string] | undefined {
  return splitAt(':', decodeBase64(username)?.toString() ?? '');
}

function splitAt(separator: string, text: string): [string, string] | undefined {
  const at = text.indexOf(separator);
  return at < 0 ? undefined : [text.slice(0, at), text.slice(at + 1)];
}
