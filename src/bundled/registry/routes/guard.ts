import type { FastifyRequest } from 'fastify';
import { admitsRequest, isTenantToken, loginOf } from '../../../util/guard.ts';
import type { HttpApp } from '../../../util/http-server.ts';
import type { Access } from '../../access.ts';
import { TenantSlots } from '../../tenant-slots.ts';
import { TokenWatch } from '../../token-watch.ts';
import { quoted, RegistryError } from '../registry-error.ts';
import type { Store } from '../store/store.ts';
import type { TenantToken } from '../store/tokens.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Opens the route to the tokens of the tenant in its parameter `tenant`. A read-only one may only GET. */
    forTenants?: boolean;
    /** Opens it to callers without a login. */
    forAnybody?: boolean;
    /** It spends its time waiting, so it keeps no other tenant's request out. */
    mayWait?: boolean;
  }
  interface FastifyRequest {
    /** Undefined for the operator. */
    tenantToken: TenantToken | undefined;
  }
}

const MAX_REQUESTS_AT_ONCE = 256;
const MAX_REQUESTS_OF_TENANT = 64;

/** Decides who may use the routes that are added after this call, and how many requests may be at work. */
export function guardRoutes(app: HttpApp, access: Access, store: Store): void {
  const tokens = new TokenWatch((hashes) => store.tokens.remaining(hashes));
  const slots = new TenantSlots(MAX_REQUESTS_OF_TENANT);
  let requests = 0;

  app.decorateRequest('tenantToken');
  app.addHook('onRequest', async (request) => {
    refuseWebPages(request);
    if (request.routeOptions.config.forAnybody || admitsRequest(access, request.raw)) return;
    const { password = '' } = loginOf(request.raw) ?? {};
    const token = isTenantToken(password) ? await store.tokens.find(password).catch(hideCause) : undefined;
    if (token === undefined) throw unauthorized(access, password);
    requireReach(token, request);
    request.tenantToken = token;
  });

  // Around the handler, since its work goes on when a caller hangs up.
  app.addHook('onRoute', (route) => {
    const { handler } = route;
    route.handler = async function (request, reply) {
      using atEnd = new DisposableStack();
      const { tenantToken: token, raw } = request;
      if (token !== undefined) {
        if (!slots.take(token.tenantId))
          throw new RegistryError(429, `A tenant may have ${slots.max} requests at once`);
        atEnd.defer(() => slots.giveBack(token.tenantId));
        atEnd.defer(tokens.watch(token, () => raw.socket.destroy()));
        // The body may have taken its time.
        if (request.method !== 'GET' && (await store.tokens.remaining([token.hash])).size === 0) throw unknownToken();
      }
      if (!request.routeOptions.config.mayWait) {
        atEnd.defer(() => void requests--);
        if (++requests > MAX_REQUESTS_AT_ONCE) throw new RegistryError(503, 'Too many requests at once');
      }
      return await handler.call(this, request, reply);
    };
  });
}

/** The caller may be anybody, and the cause may name the database's host. */
function hideCause(): never {
  throw new RegistryError(503, 'The token cannot be checked now: try again later');
}

function refuseWebPages({ headers: { origin, 'sec-fetch-site': site = 'none' } }: FastifyRequest): void {
  // `none` is an address that the user typed. Node's own fetch sends neither header.
  if (origin !== undefined || site !== 'none') throw new RegistryError(403, 'Requests from web pages are refused');
}

/** Nothing has been looked up yet, so the answer is the same whether or not a thing exists. */
function requireReach({ tenantId, isReadOnly }: TenantToken, { method, params, routeOptions }: FastifyRequest): void {
  if (!routeOptions.config.forTenants || (params as { tenant?: string }).tenant !== tenantId) {
    throw new RegistryError(403, `This token reaches only the devices of tenant ${quoted(tenantId)}`);
  }
  if (isReadOnly && method !== 'GET') throw new RegistryError(403, 'This token is read-only');
}

function unauthorized({ login }: Access, password: string): RegistryError {
  if (isTenantToken(password)) return unknownToken();
  if (login) return challenge('The username or password is wrong');
  return challenge("Send the operator's token, which `mooring token show` prints, as Authorization: Bearer <token>");
}

function unknownToken(): RegistryError {
  return challenge('The token is unknown, or has been removed');
}

function challenge(message: string): RegistryError {
  return new RegistryError(401, message, { 'www-authenticate': 'Basic realm="Mooring registry"' });
}
