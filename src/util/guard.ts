// Who may use a port that is meant for operators. The console, the registry and the sandbox's network share this.
import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isLoopback, namesLoopback } from './loopback.ts';

const PROXY_HEADER = /^(forwarded|via|x-forwarded-.*|x-real-ip)$/;

export interface Guard {
  /** It takes the token's place. */
  readonly login?: { readonly username: string; readonly password: string } | undefined;
  /** Counts as the password of any username. */
  readonly token?: string | undefined;
  /** Callers on this machine need neither. */
  readonly trustsLoopback?: boolean | undefined;
}

export function admitsLogin({ login, token }: Guard, username: string, password: string): boolean {
  if (login !== undefined) return sameSecret(`${username}\0${password}`, `${login.username}\0${login.password}`);
  return !!token && sameSecret(password, token);
}

export function admitsRequest(guard: Guard, request: IncomingMessage): boolean {
  if (guard.trustsLoopback && isLocal(request)) return true;
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(request.headers.authorization ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return admitsLogin(guard, '', value);
  const [username = '', ...password] = Buffer.from(value, 'base64').toString().split(':');
  return scheme.toLowerCase() === 'basic' && admitsLogin(guard, username, password.join(':'));
}

/** A proxy on this machine connects from loopback for everybody. nginx adds no header unasked, but speaks HTTP/1.0. */
function isLocal({ socket, headers, httpVersion }: IncomingMessage): boolean {
  const isProxied = httpVersion === '1.0' || Object.keys(headers).some((name) => PROXY_HEADER.test(name));
  return !isProxied && isLoopback(socket.remoteAddress ?? '') && namesLoopback(headers.host);
}

function sameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}
