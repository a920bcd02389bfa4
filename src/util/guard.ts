// Who may use a port that is meant for operators. The console, the registry and the sandbox's network share this.
import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isLoopback, namesLoopback } from './loopback.ts';

const PROXY_HEADER = /^(forwarded|via|x-forwarded-.*|x-real-ip)$/;
/** By this a tenant's token is known where it is not stored, and after it has been removed. */
const TENANT_TOKEN_PREFIX = 'mooring_tenant_';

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
  const login = loginOf(request);
  if (login !== undefined && admitsLogin(guard, login.username, login.password)) return true;
  return guard.trustsLoopback === true && isLocal(request) && !isTenantToken(login?.password ?? '');
}

/** A bearer token is a password without a username. */
export function loginOf({ headers }: IncomingMessage): Guard['login'] {
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(headers.authorization ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return { username: '', password: value };
  const [username = '', ...password] = Buffer.from(value, 'base64').toString().split(':');
  return scheme.toLowerCase() === 'basic' ? { username, password: password.join(':') } : undefined;
}

export function newTenantToken(): string {
  return TENANT_TOKEN_PREFIX + randomBytes(32).toString('base64url');
}

/** Whoever gives one is no operator, even where none would have to log in. */
export function isTenantToken(password: string): boolean {
  return password.startsWith(TENANT_TOKEN_PREFIX);
}

/** A proxy on this machine connects from loopback for everybody. nginx adds no header unasked, but speaks HTTP/1.0. */
function isLocal({ socket, headers, httpVersion }: IncomingMessage): boolean {
  const isProxied = httpVersion === '1.0' || Object.keys(headers).some((name) => PROXY_HEADER.test(name));
  return !isProxied && isLoopback(socket.remoteAddress ?? '') && namesLoopback(headers.host);
}

function sameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}
