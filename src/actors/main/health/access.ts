import type { IncomingMessage } from 'node:http';
import { ensureToken } from '../../../config/operator-token.ts';
import type { HealthSettings } from '../../../config/settings.ts';
import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { admitsRequest, type Guard } from '../../../util/guard.ts';
import { type HttpReply, plainReply } from './http-reply.ts';
import type { Handler, Routes } from './router.ts';

/** No other site may frame or embed an answer, or learn where a link was followed from. */
const ISOLATION = {
  'cross-origin-resource-policy': 'same-origin',
  'x-frame-options': 'DENY',
  'referrer-policy': 'same-origin',
};

/** An adapter can do without a data directory, so a token that cannot be made only closes the console. */
export function consoleGuard({ tokenSource, trustsLoopback }: HealthSettings, log: Logger): Guard {
  try {
    return { token: ensureToken(tokenSource), trustsLoopback };
  } catch (error) {
    log.warn({ cause: messageOf(error) }, 'the console has no token: set MOORING_STATUS_TOKEN or MOORING_DATA_DIR');
    return { trustsLoopback };
  }
}

/** The same routes, for operators only. */
export function guarded(routes: Routes, guard: Guard): Routes {
  const protect =
    (handler: Handler): Handler =>
    async (request) => {
      const { message } = request;
      const reply = refuseOtherSites(message) ?? refuseStrangers(message, guard) ?? (await handler(request));
      return { ...reply, headers: { ...ISOLATION, ...reply.headers } };
    };
  return mapValues(routes, (route) => mapValues(route, protect));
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

/** The console shows device ids and payloads, and can disconnect. */
function refuseStrangers(request: IncomingMessage, guard: Guard): HttpReply | undefined {
  if (admitsRequest(guard, request)) return undefined;
  if (!guard.token) return plainReply(403, 'The console is closed until the adapter is given a MOORING_STATUS_TOKEN');
  return plainReply(401, "Give the operator's token, which `mooring token show` prints, as the password", {
    'www-authenticate': 'Basic realm="Mooring"',
  });
}
