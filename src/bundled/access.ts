import type { IncomingMessage } from 'node:http';
import { admitsRequest, type Guard } from '../util/guard.ts';
import { isLoopback } from '../util/loopback.ts';
import { UserError } from '../util/user-error.ts';
import { RegistryError } from './registry/registry-error.ts';

/** Where a bundled service listens, and who may use it. */
export interface Access extends Guard {
  readonly host: string;
}

export function requireLoginBeyondLoopback({ host, login }: Access): void {
  if (login !== undefined || isLoopback(host)) return;
  throw new UserError(`--host "${host}" is open to other machines: add --credentials <file>, or use 127.0.0.1`);
}

/** Throws unless the request comes from a program that may manage the registry. No web page may. */
export function requireHttpAccess(access: Access, request: IncomingMessage): void {
  const { origin, 'sec-fetch-site': site = 'none' } = request.headers;
  // `none` is an address that the user typed. Node's own fetch sends neither header.
  if (origin !== undefined || site !== 'none') throw new RegistryError(403, 'Requests from web pages are refused');
  if (admitsRequest(access, request)) return;
  throw new RegistryError(
    401,
    access.login
      ? 'The username or password is wrong'
      : "Send the operator's token, which `mooring token show` prints, as Authorization: Bearer <token>",
    { 'www-authenticate': 'Basic realm="Mooring registry"' },
  );
}
