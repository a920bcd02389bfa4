import type { IncomingMessage } from 'node:http';
import type { onRequestHookHandler } from 'fastify';
import { ensureToken } from '../../../config/operator-token.ts';
import type { HealthSettings } from '../../../config/settings.ts';
import { messageOf } from '../../../hono/failure.ts';
import type { Logger } from '../../../observability/log.ts';
import { admitsRequest, type Guard } from '../../../util/guard.ts';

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

/** The console shows device ids and payloads, and can disconnect. */
export function operatorsOnly(guard: Guard): onRequestHookHandler {
  return ({ raw }, reply, proceed) => {
    reply.headers(ISOLATION);
    if (!isFromOwnSite(raw)) reply.code(403).send("The console does not answer other sites' pages\n");
    else if (admitsRequest(guard, raw)) proceed();
    else if (!guard.token)
      reply.code(403).send('The console is closed until the adapter is given a MOORING_STATUS_TOKEN\n');
    else {
      reply.code(401).header('www-authenticate', 'Basic realm="Mooring"');
      reply.send("Give the operator's token, which `mooring token show` prints, as the password\n");
    }
  };
}

/** An operator's browser is on loopback, or knows the token, also while it shows somebody else's page. */
function isFromOwnSite({ headers, url = '' }: IncomingMessage): boolean {
  const { origin, host, 'sec-fetch-site': site, 'sec-fetch-dest': destination } = headers;
  const followsLink = destination === 'document' && url.split('?')[0] === '/';
  // Browsers name the site only to HTTPS and loopback. Elsewhere the origin tells, of all that could act or read.
  if (site !== undefined) return site === 'same-origin' || site === 'none' || followsLink;
  return origin === undefined || URL.parse(origin)?.host === (headers['x-forwarded-host'] ?? host ?? '');
}
