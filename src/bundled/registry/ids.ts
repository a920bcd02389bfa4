import { isUsableTenantId } from '../../hono/tenant-id.ts';
import { quoted, RegistryError } from './registry-error.ts';

const MAX_ID_LENGTH = 256;
const MAX_AUTH_ID_LENGTH = 1024;

/** Ids become parts of topics and addresses. */
export function checkedId(kind: 'tenant' | 'device' | 'gateway', id: string): string {
  const isTenant = kind === 'tenant';
  if (isTenant ? isUsableTenantId(id) : id.length > 0 && id.length <= MAX_ID_LENGTH && !/[/\p{Cc}]/u.test(id))
    return id;
  const forbidden = isTenant ? 'none of / \\ # + * > ? ::' : 'no /';
  const rule = `it needs 1 to ${MAX_ID_LENGTH} characters, with ${forbidden} and no control character`;
  throw new RegistryError(400, `${quoted(id)} is not a ${kind} id: ${rule}`);
}

export function checkedAuthId(authId: string): string {
  if (authId.length > 0 && authId.length <= MAX_AUTH_ID_LENGTH && !/\p{Cc}/u.test(authId)) return authId;
  const rule = `it needs 1 to ${MAX_AUTH_ID_LENGTH} characters, with no control character`;
  throw new RegistryError(400, `${quoted(authId)} is not an auth-id: ${rule}`);
}
