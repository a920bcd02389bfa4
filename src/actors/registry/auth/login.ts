import { type Failure, failure } from '../../../hono/failure.ts';
import { DEFAULT_TENANT } from '../../../hono/tenant-id.ts';
import { decodeBase64 } from '../../../util/base64.ts';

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

/** Clients that cannot send a password put Base64 of `username:password` in the username. */
function unpack(username: string): [string, string] | undefined {
  return splitAt(':', decodeBase64(username)?.toString() ?? '');
}

function splitAt(separator: string, text: string): [string, string] | undefined {
  const at = text.indexOf(separator);
  return at < 0 ? undefined : [text.slice(0, at), text.slice(at + 1)];
}
