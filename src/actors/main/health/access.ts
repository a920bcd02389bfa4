import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { isLoopback, namesLoopback } from '../../../util/loopback.ts';
import { type HttpReply, plainReply } from './http-reply.ts';
import type { Handler, Routes } from './router.ts';

/** No other site may frame or embed an answer, or learn where a link was followed from. */
const ISOLATION = {
  'cross-origin-resource-policy': 'same-origin',
  'x-frame-options': 'DENY',
  'referrer-policy': 'same-origin',
};

/** The same routes, for operators only. */
export function guarded(routes: Routes, token: string | undefined): Routes {
  const guard =
    (handler: Handler): Handler =>
    async (request) => {
      const { message } = request;
      const reply = refuseOtherSites(message) ?? refuseStrangers(message, token) ?? (await handler(request));
      return { ...reply, headers: { ...ISOLATION, ...reply.headers } };
    };
  return mapValues(routes, (route) => mapValues(route, guard));
}

function mapValues<Value>(
  record: Readonly<Record<string, Value>>,
  map: (value: Value) => Value,
): Record<string, Value> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, map(value)]));
}

/** An operator's browser is on loopback, or knows the token, also while it shows somebody else's page. */
function refuseOtherSites({ headers, url = '' }: IncomingMessage): HttpReply | undefined {
  const { origin, host, 'sec-fetch-site': site, 'sec-fetch-dest': destination } = headers;
  const followsLink = destination === 'document' && url.split('?')[0] === '/';
  // Browsers name the site only to HTTPS and loopback. Elsewhere the origin tells, of all that could act or read.
  const isOwn =
    site === undefined
      ? origin === undefined || URL.parse(origin)?.host === (headers['x-forwarded-host'] ?? host ?? '')
      : site === 'same-origin' || site === 'none' || followsLink;
  return isOwn ? undefined : plainReply(403, "The console does not answer other sites' pages");
}

/** The console shows device ids, so it is only for this machine and for holders of the token. */
export function refuseStrangers(request: IncomingMessage, token: string | undefined): HttpReply | undefined {
  if (isLocal(request)) return undefined;
  if (!token) return plainReply(403, 'The console is served to localhost only, unless MOORING_STATUS_TOKEN is set');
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
