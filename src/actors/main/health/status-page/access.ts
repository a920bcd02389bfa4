import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isLoopback, namesLoopback } from '../../../../util/loopback.ts';
import { type HttpReply, plainReply } from '../http-reply.ts';

/** The page shows device ids, so it is only for this machine and for holders of the token. */
export function refuseStrangers(request: IncomingMessage, token: string | undefined): HttpReply | undefined {
  if (isLocal(request)) return undefined;
  if (!token) return plainReply(403, 'The status page is served to localhost only, unless MOORING_STATUS_TOKEN is set');
  if (timingSafeEqual(hash('sha256', tokenOf(request), 'buffer'), hash('sha256', token, 'buffer'))) return undefined;
  return plainReply(401, 'Give the status token as the password', { 'www-authenticate': 'Basic realm="Mooring"' });
}

function isLocal({ socket, headers }: IncomingMessage): boolean {
  const proxied = headers.forwarded !== undefined || headers['x-forwarded-for'] !== undefined;
  return !proxied && isLoopback(socket.remoteAddress ?? '') && namesLoopback(headers.host);
}

function tokenOf({ headers }: IncomingMessage): string {
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(headers.authorization ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  const login = Buffer.from(value, 'base64').toString();
  return login.slice(login.indexOf(':') + 1);
}
