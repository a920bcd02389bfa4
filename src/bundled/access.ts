import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { PeerSettings } from '../config/settings.ts';
import { isLoopback, namesLoopback } from '../util/loopback.ts';
import { UserError } from '../util/user-error.ts';
import { RegistryError } from './registry/registry-error.ts';

/** Where a bundled service listens, and who may use it. */
export interface Access {
  readonly host: string;
  /** Without one, anybody on this machine may. */
  readonly login: PeerSettings['login'];
}

export function requireLoginBeyondLoopback({ host, login }: Access): void {
  if (login !== undefined || isLoopback(host)) return;
  throw new UserError(`--host "${host}" is open to other machines: add --credentials <file>, or use 127.0.0.1`);
}

/** Throws unless the request comes from a program that may manage the registry. No web page may. */
export function requireHttpAccess({ login }: Access, headers: IncomingHttpHeaders): void {
  // `none` is an address that the user typed. Node's own fetch sends neither header.
  if (headers.origin !== undefined || (headers['sec-fetch-site'] ?? 'none') !== 'none') {
    throw new RegistryError(403, 'Requests from web pages are refused');
  }
  if (login === undefined) {
    if (!namesLoopback(headers.host)) throw new RegistryError(403, 'Without credentials, only localhost is served');
    return;
  }
  const given = Buffer.from(/^Basic +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '', 'base64');
  if (!timingSafeEqual(digest(given), digest(`${login.username}:${login.password}`))) {
    throw new RegistryError(401, 'The username or password is wrong');
  }
}

function digest(login: string | Buffer): Buffer {
  return createHash('sha256').update(login).digest();
}
